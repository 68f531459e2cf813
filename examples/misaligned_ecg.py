"""Find an ST change in simulated heartbeats that are sampled irregularly and cut at imprecise trigger times."""

import gpkl


def main() -> None:
    beats = gpkl.datasets.simulate_beats(jitter=0.02, rng=0)
    truth = beats.true_interval(100, length=0.1)
    print(f"{beats.x}\n{beats.y}")
    print(f"True interval:     {truth.start:.3f} to {truth.stop:.3f} s")

    plain = gpkl.compare(beats.x, beats.y, rng=0).select(length=0.1, n_resamples=0).interval
    print(f"Without alignment: {plain.start:.3f} to {plain.stop:.3f} s")

    comparison = gpkl.compare(beats.x, beats.y, align="shift", rng=0)
    selection = comparison.select(length=0.1, n_resamples=200)
    low, high = selection.center_ci
    print(f"With alignment:    {selection.interval.start:.3f} to {selection.interval.stop:.3f} s")
    print(f"Its centre lies between {low:.3f} and {high:.3f} s, at 95% confidence")
    for alignment in comparison.alignments:
        print(alignment)


if __name__ == "__main__":
    main()
