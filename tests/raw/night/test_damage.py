"""Damage gives a named problem or a flagged result, and never a plausible wrong μ²."""

import faulthandler
import gzip
import hashlib
import pickle
from dataclasses import replace

import ncompress
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import vinci_jax
from tests.raw.writer import Style, encode, hdus, light, random_style, write
from vinci_jax import Config
from vinci_jax.raw.compression import streams
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.night.reading import read_night, survey
from vinci_jax.simulate import THETA_CEN


def star(rank, **changes):
    mjd = THETA_CEN.mjd + (rank - 8) * 6 / 1440
    return light(rank, mjd=mjd, target=f"HD{rank}" if rank else "HD123139", **changes)


def changed(observation, change):
    on = observation.on.copy()
    change(on)
    return replace(observation, on=on)


def assign(index, value):
    return lambda on: on.__setitem__(index, value)


def unlit(signal):
    def change(on):
        dark = THETA_CEN.dark_adu[signal]
        on[:, signal] = np.random.default_rng(0).normal(dark, 1.5, on[:, signal].shape)

    return change


def on_file(observation, compression="none", **options):
    return encode(hdus(observation, "on", **options), compression)


def without_photometry(observation):
    content = hdus(observation, "on")
    kept = [each for each in content[2].columns if each.name not in ("DATA3", "DATA4")]
    return encode(
        fits.HDUList([content[0], fits.BinTableHDU.from_columns(kept, name="IMAGING_DATA")])
    )


def without_rows(observation):
    content = hdus(observation, "on")
    content[2].data = content[2].data[:0]
    return encode(content)


REFUSED = {
    "cut .Z": (lambda o: on_file(o, "Z")[:150_000], "is cut off: it ends after 0."),
    "cut gzip": (lambda o: on_file(o, "gz")[:90_000], "is cut off"),
    "cut plain": (lambda o: on_file(o)[:700_000], "ends after 0.70 MB of 1.36 MB; download it"),
    "cut header": (lambda o: on_file(o)[:500], "cut off"),
    "error page": (lambda o: b"<!DOCTYPE html><title>401</title>", "web page"),
    "empty": (lambda o: b"", "is empty"),
    "no time": (lambda o: on_file(o, cards={"MJD-OBS": None, "ARCFILE": None}), "has no time"),
    "other instrument": (lambda o: on_file(o, cards={"INSTRUME": "MIDI"}), "is a MIDI file"),
    "no photometry": (without_photometry, "no photometric outputs"),
    "no rows": (without_rows, "has no rows"),
    "all NaN": (lambda o: on_file(changed(o, assign((..., 7), np.nan))), "NaN"),
    "flat signal": (lambda o: on_file(changed(o, assign((slice(None), 1), 0))), "DATA2 is dead"),
    "unlit output": (lambda o: on_file(changed(o, unlit(0))), "I1 is dead"),
    "unlit beam": (lambda o: on_file(changed(o, unlit(3))), "PB"),
    "no fringes": (
        lambda o: on_file(
            light(1, lost_fraction=1.0, mjd=o.meta.mjd).observation,
            cards={"ESO OBS TARG NAME": o.meta.target},
        ),
        "no higher than noise",
    ),
    "a handful": (lambda o: on_file(replace(o, on=o.on[:4])), "too few scans"),
}
FLAGGED = {
    "some NaN": (lambda o: on_file(changed(o, assign((slice(3), 2, 250), np.nan))), "bad_samples"),
    "a spike": (lambda o: on_file(changed(o, assign((5, 0, 250), 1e7))), "bad_samples"),
    "saturated": (
        lambda o: on_file(changed(o, lambda on: np.minimum(on, 450, out=on))),
        "bad_samples",
    ),
    "no position": (lambda o: on_file(o, cards={"RA": None}), "no_baseline"),
    "no target": (lambda o: on_file(o, cards={"ESO OBS TARG NAME": None}), "no_target"),
}


def test_a_night_with_every_kind_of_damage(cli, tmp_path):
    for rank in (0, 1):
        write(tmp_path / "raw/good", star(rank).observation)
    assert cli("reduce", tmp_path / "raw", "-o", tmp_path / "before").exit_code == 0
    cases = {}
    for rank, (name, (damage, _)) in enumerate((REFUSED | FLAGGED).items(), 2):
        path = write(tmp_path / "raw" / name, star(rank).observation)["on"]
        path.write_bytes(damage(star(rank).observation))
        cases[name] = (str(path), star(rank))

    def fingerprints():
        return {path: hashlib.sha1(path.read_bytes()).digest() for path in tmp_path.glob("raw/*/*")}

    raw = fingerprints()
    result = cli("reduce", tmp_path / "raw", "-o", tmp_path / "after")
    assert result.exit_code == 1
    assert fingerprints() == raw
    problems = {row["file"]: row["problem"] for row in Table.read(tmp_path / "after/problems.ecsv")}
    before, after = (
        Table.read(tmp_path / name / "observations.ecsv") for name in ("before", "after")
    )
    assert list(after["mu2"][:2]) == list(before["mu2"])
    measured = {row["file"]: row for row in after[~after["mu2"].mask]}
    assert len(measured) == 2 + len(FLAGGED)
    for name, (_, cause) in REFUSED.items():
        assert cause in problems[cases[name][0]], name
        assert cases[name][0] in result.stderr
    for name, (_, flag) in FLAGGED.items():
        simulated = cases[name][1]
        row = measured[f"VINCI.{simulated.observation.meta.mjd:.6f}.fits"]
        assert flag in row["status"], name
        assert row["mu2"] == pytest.approx(simulated.truth.mu2, abs=4 * row["mu2_err"]), name


def read_all(folder):
    nights, problems = survey(folder, Layout())
    readings = [read_night(files, Layout(), Config()) for files in nights.values()]
    problems += [problem for night in readings for problem in night.problems]
    return [observation for night in readings for observation in night.observations], problems


def mutated(content, rng):
    data = bytearray(content)
    choice = rng.integers(5)
    if choice == 0:
        return content[: int(len(content) * rng.random() ** 3)]
    if choice == 1:
        start = rng.integers(len(data))
        del data[start : start + rng.integers(1, 5000)]
    elif choice == 2:
        for at in rng.integers(len(data), size=rng.integers(1, 200)):
            data[at] = rng.integers(256)
    else:
        cards = [
            at for at in range(0, min(len(data), 14400) - 80, 80) if b"= " in data[at : at + 50]
        ]
        values = [
            "0",
            "-1",
            "1E308",
            "99999999999",
            "''",
            "'x'",
            "T",
            "3",
            "0.5",
            "'2A'",
            "'0E'",
            "'",
            "",
        ]
        for at in rng.choice(cards or [0], size=rng.integers(1, 4)):
            start = at + max(data[at : at + 80].find(b"= "), 0) + 2
            data[start : at + 80] = str(rng.choice(values)).encode().ljust(at + 80 - start)
    return bytes(data)


@pytest.mark.parametrize("seed", range(8))
def test_mutated_files_give_no_traceback_no_hang_and_no_silent_wrong_value(tmp_path, seed):
    rng = np.random.default_rng(seed)
    simulated = light(n_scans=30, n_calibration_scans=10, n_samples=320)
    paths = write(tmp_path, simulated.observation, replace(random_style(rng), compression="none"))
    reduced = set()
    faulthandler.dump_traceback_later(300, exit=True)
    try:
        for _ in range(40):
            path = paths[rng.choice(list(paths))]
            whole = path.read_bytes()
            compress = [
                bytes,
                bytes,
                bytes,
                ncompress.compress,
                lambda data: gzip.compress(data, 1),
            ][rng.integers(5)]
            path.write_bytes(mutated(compress(whole), rng))
            observations, problems = read_all(tmp_path)
            assert observations or any(problem.failed for problem in problems)
            # Many mutations leave the observation as it was, and it need be reduced only once.
            new = {pickle.dumps(each): each for each in observations}
            unseen = [each for key, each in new.items() if key not in reduced]
            reduced.update(new)
            for result in vinci_jax.reduce_observations(unseen, backend="numpy"):
                if result.status in ("ok", "few_scans"):
                    assert result.mu2 == pytest.approx(simulated.truth.mu2, abs=5 * result.mu2_err)
            path.write_bytes(whole)
    finally:
        faulthandler.cancel_dump_traceback_later()


@pytest.mark.parametrize("compress", [bytes, ncompress.compress, gzip.compress])
def test_a_file_past_the_size_limit_is_refused(tmp_path, monkeypatch, compress):
    monkeypatch.setattr(streams, "MAX_BYTES", 2**20)
    (tmp_path / "big.fits").write_bytes(compress(on_file(light().observation) + bytes(2**24)))
    assert "holds more than 1 MiB" in read_all(tmp_path)[1][0].problem


def test_a_scan_past_the_length_limit_is_refused(tmp_path):
    observation = light().observation
    endless = replace(observation, on=observation.on.transpose(1, 0, 2).reshape(1, 4, -1))
    (tmp_path / "long.fits").write_bytes(on_file(endless, style=Style(rows="scan")))
    assert "30720 samples, outside the limits" in read_all(tmp_path)[1][0].problem


def test_four_signals_with_no_photometric_one_are_named_as_such(tmp_path):
    observation = light().observation
    doubled = {
        kind: getattr(observation, kind)[:, [0, 1, 1, 0]]
        for kind in ("on", "off", "beam_a", "beam_b")
    }
    write(tmp_path, replace(observation, **doubled), Style(named=False, labelled=False))
    observations, problems = read_all(tmp_path)
    assert not observations
    assert ["no photometric outputs" in each.problem for each in problems] == [True] * 4


def test_the_start_of_a_compressed_file_can_be_read_whatever_its_length(tmp_path):
    content = on_file(light().observation)
    for length in range(1000, 80_000, 1500):
        (tmp_path / "file").write_bytes(ncompress.compress(content[:length]))
        assert streams.read_start(tmp_path / "file", 11_520) == content[: min(length, 11_520)]
