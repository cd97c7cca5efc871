"""`sleep-spectra` against SciPy, a sampler step against plain NumPy, and one channel's night of fits."""

import shutil
import time
from functools import partial
from pathlib import Path

import edfio
import harness
import numpy as np
from harness import EPHYSLAKE, Measured
from peers import corticothalamic_numpy as plain

import ephyslake
from ephyslake.analyses.workflows.corticothalamic_fit import kernels
from ephyslake.analyses.workflows.corticothalamic_fit.model import FIRST_STEPS
from ephyslake.analyses.workflows.corticothalamic_fit.simulate import (
    FREQUENCIES,
    WAKE,
    simulate_night,
    simulate_spectrum,
)
from ephyslake.analyses.workflows.corticothalamic_fit.target import Target

NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
CYCLE = ["W"] * 8 + ["N2"] * 20 + ["N3"] * 16 + ["REM"] * 16


def write_night(path: Path, names: list[str], half_hours: int) -> None:
    rows = []
    for seed, name in enumerate(names):
        signal = simulate_night(CYCLE * half_hours, sfreq=256, movements=3 * half_hours, seed=seed)[0]
        samples = signal.values[0].astype(float).clip(-250, 250)
        rows.append(
            edfio.EdfSignal(samples, 256, label=name, physical_dimension="uV", physical_range=(-250, 250))
        )
    edfio.Edf(rows).write(path)
    path.with_suffix(".txt").write_text("\n".join(CYCLE * half_hours))


def spectra(folder: Path, names: list[str], half_hours: int, repeats: int) -> None:
    night, lake = folder / "night.edf", folder / "lake"
    write_night(night, names, half_hours)
    ingest = [*EPHYSLAKE, "ingest", lake, night, "--stages", night.with_suffix(".txt")]

    def start_again() -> None:
        shutil.rmtree(lake, ignore_errors=True)
        harness.measure(ingest)

    analyze = [*EPHYSLAKE, "analyze", lake, "sleep-spectra", "--workers", 2]
    ours, peer = harness.in_turns(
        lambda _: harness.measure(analyze, before=start_again),
        lambda _: harness.measure(
            harness.script("peers/sleep_scipy.py", night, folder / "peer", 2),
            before=partial(shutil.rmtree, folder / "peer", ignore_errors=True),
        ),
        repeats=repeats,
    )
    result = ephyslake.open_lake(lake).results("sleep-spectra", recording="night")
    for name in (names[0], names[-1]):
        with np.load(folder / "peer" / f"{name}.npz") as theirs:
            np.testing.assert_array_equal(result["rejected"].sel(channel=name)[:, :4], theirs["rejected"])
            np.testing.assert_allclose(result["s"].sel(channel=name).T, theirs["s"], rtol=1e-8)
    work = f"sleep-spectra, {half_hours / 2:g} h × {len(names)} channels at 256 Hz, stored"
    harness.compare(work, ours, "SciPy on two cores", peer, "2×, under 1 GB")
    shutil.rmtree(folder / "peer")
    serial = harness.measure(harness.script("peers/sleep_scipy.py", night, folder / "peer", 1))
    harness.compare(work, ours, "SciPy in one process", serial, "2×")


def sampler_step(n_plain: int) -> None:
    """Both sides take the same random numbers, and so walk the same chain."""
    power, prior, start = simulate_spectrum(WAKE, seed=0).values, np.ones((9, 50)), np.array(WAKE)
    target = Target(FREQUENCIES, power).packed

    def compiled(n_steps: int) -> np.ndarray:
        chain = np.empty((n_steps, 10))
        kernels.run_chain(target, prior, start, FIRST_STEPS, 9, False, np.random.default_rng(0), chain)
        return chain

    def numpy(n_steps: int) -> np.ndarray:
        return plain.sample(
            FREQUENCIES[3:], power[3:], prior, start, FIRST_STEPS, n_steps, np.random.default_rng(0)
        )

    def per_step(sample, n_steps: int) -> Measured:
        """Scaled to a million steps, without the greedy start, whose rejected tries are not recorded."""
        marks = [time.process_time()]
        for length in (100, 100 + n_steps):
            sample(length)
            marks.append(time.process_time())
        return Measured(float(np.diff(marks, 2)[0]) / n_steps * 1e6)

    np.testing.assert_allclose(compiled(300), numpy(300), rtol=1e-6)
    ours, peer = per_step(compiled, 20 * n_plain), per_step(numpy, n_plain)
    harness.compare("a million sampler steps, one core", ours, "NumPy", peer, "30×")


def night_of_fits(folder: Path, half_hours: int) -> None:
    night, lake = folder / "cz.edf", folder / "fits"
    write_night(night, ["Cz"], half_hours)
    harness.measure([*EPHYSLAKE, "ingest", lake, night])
    fits = harness.measure([*EPHYSLAKE, "analyze", lake, "corticothalamic-fit"])
    chisq = ephyslake.open_lake(lake).results("corticothalamic-fit", recording="cz")["chisq"].compute()
    assert chisq.median() < 4 and chisq.count() > 0.9 * chisq.size
    work = (
        f"corticothalamic-fit, one channel, {half_hours / 2:g} h, {int(chisq.count())} fits of 20,000 samples"
    )
    scaled = f"scaled to 8 h, {fits.seconds * 16 / half_hours:.3g} s"
    harness.figure(work, f"{fits.seconds:.3g} s, {fits.peak_mb:.0f} MB; {scaled}", "about 300 s for 8 h")


def main(folder: Path, quick: bool) -> None:
    n_channels, half_hours, repeats = (4, 1, 1) if quick else (19, 16, 3)
    spectra(folder, NAMES.split()[:n_channels], half_hours, repeats)
    sampler_step(2000 if quick else 10_000)
    night_of_fits(folder, 1 if quick else 4)


if __name__ == "__main__":
    harness.run(main)
