"""Find an ST change in simulated heartbeats that are sampled irregularly and cut at imprecise trigger times."""

import gpkl


def main() -> None:
    # One recorder triggers less precisely than the other, which makes the sharp R peak a decoy.
    precise, loose = gpkl.datasets.simulate_beats(jitter=0.003, rng=0), gpkl.datasets.simulate_beats(jitter=0.02, rng=1)
    x, y = precise.x, loose.y
    truth = precise.true_interval(100, length=0.25)
    print(f"{x}\n{y}")
    print(f"True interval:     {truth.start:.3f} to {truth.stop:.3f} s")

    plain = gpkl.compare(x, y, rng=0).select(length=0.25, n_resamples=0).interval
    print(f"Without alignment: {plain.start:.3f} to {plain.stop:.3f} s")

    comparison = gpkl.compare(x, y, align="shift", rng=0)
    selection = comparison.select(length=0.25, n_resamples=200)
    low, high = selection.center_ci
    print(f"With alignment:    {selection.interval.start:.3f} to {selection.interval.stop:.3f} s")
    print(f"Its centre lies between {low:.3f} and {high:.3f} s, at 95% confidence")
    for alignment in comparison.alignments:
        print(alignment)


if __name__ == "__main__":
    main()
