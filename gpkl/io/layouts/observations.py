"""The rows of a table that has a column of times, as the curves' observations."""

import re

import numpy as np

from gpkl.core.curves import in_time_order
from gpkl.core.messages import counted, listed, option, shown
from gpkl.io import limits
from gpkl.io.cells.column import Column
from gpkl.io.cells.headers import LAST_RESORTS, UNIT_COLUMN, bare_key, is_index, value_unit
from gpkl.io.cells.labels import chosen_names
from gpkl.io.cells.numbers import decimal_mark, is_missing, numbers
from gpkl.io.cells.stamps import is_stamped
from gpkl.io.cells.times import Times, read_times
from gpkl.io.cells.traits import one_per_curve
from gpkl.io.cells.units import is_unit
from gpkl.io.layouts.clues.axes import date_beside, is_counter, time_column
from gpkl.io.layouts.clues.identity import Identity, curve_covariates, find_channel
from gpkl.io.layouts.clues.roles import Roles
from gpkl.io.part import Part, side_by_side

_MOST_REPEATS = 0.25  # of the rows; more mean that different curves or channels were merged
_SOME_REPEATS = 0.45  # the same for one curve's file, which is short; two merged curves give a half
_FIRST_ROWS = 2_000  # in which a column that mixes two quantities is sought


def find_values(roles: Roles, *, all_numbers: bool = False) -> list[str]:
    """Give the roles that are open, and return notes. With `all_numbers`, several free columns are channels."""
    table, options = roles.table, roles.options
    limits.check(len(options.value), limits.CHANNELS, "channels", table.name)
    roles.name("value", list(options.value))
    date_beside(roles)
    roles.find("time", "group", "curve", "subject")
    notes = []
    if len(options.value) > 1:
        options.refuse("channel", table.name, "several value columns are the channels")
    else:
        notes = find_channel(roles)
    if roles["channel"] is None and not options.value:
        roles.name("value", list(options.channels))
    if "value" not in roles.taken and (counters := [i for i in roles.usual("value") if _counts_times(roles, i)]):
        roles.taken["counter"] = counters
    roles.find("value")
    if roles["value"] is None and (roles["time"] is not None or all_numbers):
        found = [column for column in roles.free() if not is_index(table.header[column]) and roles.is_numeric(column)]
        if all_numbers:
            found = [column for column in found if not is_counter(table.header[column])]
        if not found or (len(found) > 1 and not (all_numbers and roles["channel"] is None)):
            problem = "more than one column could be the value" if found else "no column of values was found"
            raise roles.error(problem, "value", found)
        limits.check(len(found), limits.CHANNELS, "channels", table.name)
        roles.taken["value"] = found
    return notes


def _counts_times(roles: Roles, column: int) -> bool:
    """A column "Measurement" that has 1 at the first time, 2 at the second and so on, beside other numbers."""
    if roles["time"] is None or bare_key(roles.table.header[column]) not in ("measurement", "reading"):
        return False
    cells = list(dict.fromkeys(roles.sample(column)))
    counts = (
        len(cells) > 2 and cells == [str(i + 1) for i in range(len(cells))] and len(cells) < len(roles.sample(column))
    )
    return counts and any(roles.is_numeric(other) for other in roles.free() if other != column)


def observed_part(roles: Roles, who: Identity, notes: list[str], *, one_curve: bool = False) -> Part:
    """With no column of times, the rows are samples counted from 0."""
    table, options = roles.table, roles.options
    notes = [*table.notes, *notes, *who.notes]
    covariates = curve_covariates(roles, who) | _listed_covariates(roles, who)
    channels, channel = _channels(roles, who, notes)
    wanted = None if channel is None or channel.min() >= 0 else np.flatnonzero(channel >= 0)
    columns = [table.column(column) for column in roles.taken["value"]]
    columns = columns if wanted is None else [column.take(wanted) for column in columns]
    clocks = [] if roles["time"] is None else [time_column(roles)]
    plain = [column for column in clocks if not is_stamped(column, options.date_format)]
    mark = options.decimal or decimal_mark([*plain, *columns], separator=table.separator)
    if mark == ",":
        notes.append("The decimal mark is a comma.")
    value = np.full((table.size, len(columns)), np.nan)
    for i, column in enumerate(columns):
        cells = numbers(column, stated=options.decimal, found=mark, absent=options.missing_words)
        value[slice(None) if wanted is None else wanted, i] = cells

    observed = ~np.isnan(value).all(axis=1)
    series = np.where(observed, who.curve if channel is None else who.curve * len(channels) + channel, -1)
    if clocks:
        times = read_times(clocks[0], table.header[roles.taken["time"][0]], options, mark=mark, series=series)
    else:
        times = Times(table.samples(), "sample", None, notes=["Took the rows for samples counted from 0."])
    if (untimed := np.isnan(times.values) & observed).any():
        raise ValueError(f"{clocks[0].where(int(untimed.argmax()))}: the row has a value but no time")
    rows = _in_order(series, times.values)
    notes += times.notes + _repeats(
        roles, who, series, times.values, rows, _SOME_REPEATS if one_curve else _MOST_REPEATS
    )
    notes += _mixed_quantities(roles, series, times.values, value[:, 0])

    rows = rows if wanted is None else rows[channel[rows] >= 0]  # type: ignore[index]
    curve, time, value = who.curve[rows], times.values[rows], value.take(rows, axis=0)
    missing = int(np.isnan(value).sum())
    units = _units(roles, channels, channel, observed)
    if channel is not None:
        curve, time, value = side_by_side(table.name, curve, time, channel[rows], value[:, 0], len(channels))
    return Part(
        name=table.name,
        ids=who.ids,
        groups=who.groups,
        subjects=who.subjects,
        covariates=covariates,
        curve=curve,
        time=time,
        value=value,
        missing=missing,
        channels=channels,
        listed_channels=channel is not None,
        all_channels=who.channel.names if who.channel else None,
        value_units=units,
        time_name=times.name,
        time_unit=times.unit,
        zoned=times.zoned,
        notes=notes,
        roles=roles.names(),
        keywords={
            role: names for role, names in roles.keywords().items() if role != "time" or "date" not in roles.taken
        },
    )


def _channels(roles: Roles, who: Identity, notes: list[str]) -> tuple[list[str], np.ndarray | None]:
    """The channels' names and, if a column lists them, each row's position among those; -1 if it is not wanted."""
    if who.channel is None:
        return [roles.table.header[column] for column in roles.taken["value"]], None
    codes, names = who.channel
    limits.check(len(roles.options.channels or names), limits.CHANNELS, "channels", roles.table.name)
    others = chosen_names(names, roles.options.covariates)
    kept = chosen_names(names, roles.options.channels) if roles.options.channels else range(len(names))
    kept = [code for code in kept if code not in others]
    if len(kept) < len(names) - len(others):
        notes.append(f"Of column {roles.table.title(roles.taken['channel'][0])}, only the chosen channels were read.")
    position = np.full(len(names), -1)
    position[kept] = np.arange(len(kept))
    return [names[code] for code in kept], position[codes]


def _listed_covariates(roles: Roles, who: Identity) -> dict[str, np.ndarray]:
    """Hospitals list age and sex among the measurements."""
    found = {}
    for name in roles.options.covariates:
        if who.channel and name not in roles.covariates and (codes := chosen_names(who.channel.names, [name])):
            rows = np.flatnonzero(who.channel.codes == codes[0])
            column = roles.table.column(roles.taken["value"][0]).take(rows)
            values = roles.covariate(column)
            found[name] = one_per_curve(name, values, who.curve[rows], who.ids, column.where)
    return found


def _units(roles: Roles, channels: list[str], channel: np.ndarray | None, observed: np.ndarray) -> list[str]:
    """Each channel's unit, from its name, the values' header or a column of units."""
    header = roles.table.header
    units = [
        value_unit(name) or value_unit(header[roles.taken["value"][0]]) if channel is not None else value_unit(name)
        for name in channels
    ]
    found = [column for column in roles.free() if UNIT_COLUMN.fullmatch(bare_key(header[column]))]
    if len(found) == 1 and len(roles.taken["value"]) == 1:
        column = roles.table.column(found[0])
        for i in range(len(channels)):
            rows = np.flatnonzero(observed if channel is None else observed & (channel == i))
            units[i] = _stated_unit(column.take(rows), channels[i]) or units[i]
    return [unit or "" for unit in units]


def _stated_unit(column: Column, channel: str) -> str | None:
    codes, cells = column.distinct()
    units = {re.sub(r"\s", "", cell).casefold(): code for code, cell in enumerate(cells) if is_unit(cell)}
    if len(units) > 1:
        first, second = list(units.values())[:2]
        raise ValueError(
            f"{column.where(int((codes == second).argmax()))}: {shown(channel)} is in {shown(cells[second])} here, "
            f"but in {shown(cells[first])} above; convert to one unit, or give the column that tells the quantities "
            f"apart as {option('channel')}"
        )
    return next((cells[code].strip() for code in units.values()), None)


def _in_order(series: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The rows by series, then time. Those of one time may come in any order."""
    if in_time_order(series, time):
        return np.arange(len(series))
    # One key sorts several times faster than two. Where its rounding has mixed up two times, both keys are used.
    ticks = time if time.dtype.kind == "f" else time.view(np.int64).astype(np.float64)
    key = np.where(series >= 0, ticks, ticks[series.argmax()])
    with np.errstate(all="ignore"):
        key -= key.min()
        key /= 2 * key.max() or 1.0
        key += series
    order = np.argsort(key, kind="stable")
    kept = order[np.count_nonzero(series < 0) :]  # rows without a value come first, and need no order
    sound = (series[kept[:1]] >= 0).all() and in_time_order(series[kept], time[kept])
    return order if sound else np.lexsort((time, series))


def _repeats(
    roles: Roles, who: Identity, series: np.ndarray, time: np.ndarray, order: np.ndarray, most: float
) -> list[str]:
    """A few repeated times are repeated measurements."""
    series, time = series[order], time[order]
    same = (series[1:] == series[:-1]) & (time[1:] == time[:-1]) & (series[1:] >= 0)
    count, total = int(same.sum()), int((series >= 0).sum())
    if count <= most * total:
        return [f"Kept {counted(count, 'row')} whose curve already has a value at that time."] if count else []
    earlier, later = np.sort([order[:-1][same], order[1:][same]], axis=0)
    table, first = roles.table, later.argmin()
    pair = np.array([earlier[first], later[first]])
    texts = [i for i in roles.free() if not roles.is_numeric(i) and len(set(table.column(i).take(pair).cells())) > 1]
    which = f" (perhaps {listed((table.header[i] for i in texts), 3)})" if texts else ""
    raise ValueError(
        f"{table.column(roles.taken['time'][0]).where(later[first])}: curve {shown(who.ids[who.curve[later[first]]])} "
        f"has this time on {table.place(earlier[first])} too, and {count:,} of {total:,} rows are such repeats; "
        f"give the column that tells them apart{which} as {option('curve')}, {option('subject')}, {option('group')} or "
        f"{option('channel')}, or average them"
    )


def _mixed_quantities(roles: Roles, series: np.ndarray, time: np.ndarray, value: np.ndarray) -> list[str]:
    """A note for an unused column of names that take turns within curves, and whose values lie far apart."""
    rows = np.flatnonzero((series >= 0) & ~np.isnan(value))[:_FIRST_ROWS]
    rows = rows[np.lexsort((time[rows], series[rows]))]
    notes = []
    coded = [i for i in roles.free() if LAST_RESORTS["channel"].fullmatch(bare_key(roles.table.header[i]))]
    for column in [i for i in roles.free() if len(rows) > 3 and (i in coded or not roles.is_numeric(i))]:
        codes, names = roles.table.column(column).take(rows).distinct()
        turns = (codes[1:] != codes[:-1]) & (series[rows][1:] == series[rows][:-1])
        if 3 * turns.sum() > len(rows) > 2 * len(names) and not any(map(is_missing, names)):
            means = np.bincount(codes, value[rows]) / np.bincount(codes)
            if np.std(means[codes]) > np.std(value[rows] - means[codes]):
                notes.append(
                    f"The values differ by column {roles.table.title(column)} ({listed(names, 4)}); if those are "
                    f"different quantities, give it as {option('channel')}."
                )
    return notes
