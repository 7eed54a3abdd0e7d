"""Run `python -m benchmarks.tables` on a copy of the manual, with small made-up results."""

import json
import shutil
import subprocess
import sys

import pytest
from support import ROOT

from cdrom.workflow.loading import load_cases, resolve

KS = {"galerkin": {"median_distance_at_20": 0.5}}
POD = {"pod_vs_pymor": 3.0, "details": {"pod": {"ours_and_pymor_seconds": [4.04, 1234.5]}}}


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs", ignore=shutil.ignore_patterns("*.png"))
    return tmp_path


def write(folder, name, content):
    path = folder / "results" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps(content))


def write_ks(folder, case, distance):
    metrics = {
        "flow": {"energy_share": 0.5, "singular_value_share": 0.25},
        "galerkin": {"median_distance_at_20": 0.5},
        "cdrom": {"median_distance_at_20": distance, "wins_to_20": 7, "wins_to_50": 3},
    }
    write(folder, f"{case}/metrics.json", metrics)


def rebuild(folder):
    command = ["-m", "benchmarks.tables", folder / "results", "--docs", folder / "docs"]
    return subprocess.run([sys.executable, *command], cwd=ROOT, capture_output=True, text=True)


def changed_lines(folder):
    """Return the lines of the copy that differ from those of the manual."""
    return [
        new
        for page in sorted((ROOT / "docs").glob("*.md"))
        for old, new in zip(
            page.read_text().splitlines(),
            (folder / "docs" / page.name).read_text().splitlines(),
            strict=True,
        )
        if new != old
    ]


def test_without_results_the_pages_stay_and_the_commands_are_printed(folder):
    done = rebuild(folder)
    assert done.returncode == 0, done.stderr
    assert not changed_lines(folder)
    commands = [line.split() for line in done.stdout.splitlines() if "envs/run" in line]
    plain, seeded, parts, *scripts = commands
    assert {"pinball", "validation", "results/ks/rivals.json"} <= set(plain)
    assert {"benchmarks/seeds.yaml", "ks_seed2", "results/pinball_seed1/rivals.json"} <= set(seeded)
    assert {word for word in seeded if word.endswith(("_seed1", "_seed2"))} == set(
        load_cases([ROOT / "benchmarks/seeds.yaml"], {})
    )
    assert {"benchmarks", "flow", "kernels"} <= set(parts)
    assert [script[3:] for script in scripts] == [
        ["benchmarks.assimilation", "results/cylinder_rich"],
        ["benchmarks.large", "FOLDER"],
        ["benchmarks.scale"],
    ]


def test_three_seeds_give_a_median_and_a_range_and_fewer_give_the_first(folder):
    write_ks(folder, "ks", 0.9)
    write_ks(folder, "ks_seed1", 2e-6)
    assert "ks_seed2" in rebuild(folder).stdout
    assert "| `median_distance_at_20` | 0.50 | 0.90 |" in changed_lines(folder)
    write_ks(folder, "ks_seed2", 0.0304)
    assert "ks_seed" not in rebuild(folder).stdout
    assert changed_lines(folder) == [
        "| `ks`, 25 modes | Over 99.5 % | 50.00 % | 25 % | Energy |",
        "| `median_distance_at_20` | 0.50 | 0.030 (2.0e-6 to 0.90) |",
        "| `wins_to_20` | | 7 (all three) |",
        "| `wins_to_50` | | 3 (all three) |",
    ]


def test_a_seed_that_diverged_is_shown(folder):
    for case, distance in (("ks", None), ("ks_seed1", 0.1), ("ks_seed2", 0.2)):
        write_ks(folder, case, distance)
    rebuild(folder)
    assert "| `median_distance_at_20` | 0.50 | 0.20 (0.10 to not finite) |" in changed_lines(folder)


def test_parts_of_the_benchmarks_that_were_not_run_are_missing_and_no_error(folder):
    write(folder, "benchmarks.json", POD)
    (parts,) = (line for line in rebuild(folder).stdout.splitlines() if "-m benchmarks " in line)
    assert "tensors" in parts and "pod" not in parts
    (line,) = changed_lines(folder)
    assert line.startswith("| `pod_vs_pymor` |") and line.endswith("| 4.0 s | 1,234 s | 3 |")


def test_timings_are_summed_once_the_last_job_has_run(folder):
    jobs = {"train": "600\t3000", "mesh": "30\tNA", "rivals": "6000\t9000"}
    for job, row in jobs.items():
        write(folder, f"ks/timings/{job}.tsv", f"s\tmax_rss\n{row}\n")
    assert rebuild(folder).returncode == 0 and not changed_lines(folder)
    write(folder, "ks/timings/report.tsv", "s\tmax_rss\n90\t100\n")
    rebuild(folder)
    assert changed_lines(folder) == ["| `ks` | 12 minutes, summed over its jobs | 3.1 GB |"]


@pytest.mark.parametrize(
    ("content", "message"),
    [(KS, "has no number under 'cdrom.median_distance_at_20'"), ("{", "is not valid JSON")],
)
def test_a_file_that_lacks_a_key_or_is_broken_changes_no_page(folder, content, message):
    write(folder, "benchmarks.json", POD)
    write_ks(folder, "ks", 0.9)
    write(folder, "ks_seed1/metrics.json", content)
    done = rebuild(folder)
    assert done.returncode == 1 and "ks_seed1/metrics.json" in done.stderr
    assert message in done.stderr and not changed_lines(folder)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("`cavity`, second eigenvalue", "`cavity`, next one", "second eigenvalue | Computed' of"),
        ("<!-- generated: ks -->", "", "has the table 'ks'"),
        ("<!-- generated: ks -->", "<!-- generated: sk -->", "'sk' is not in cells.yaml"),
    ],
)
def test_a_page_that_no_longer_matches_its_cells_is_an_error(folder, old, new, message):
    page = folder / "docs/validation.md"
    page.write_text(page.read_text().replace(old, new))
    done = rebuild(folder)
    assert done.returncode == 1 and message in done.stderr


def test_the_other_seeds_differ_from_their_parents_only_in_the_seed():
    for name, case in load_cases([ROOT / "benchmarks/seeds.yaml"], {}).items():
        parent, seed = name.rsplit("_seed", 1)
        assert case.reuse == (None if case.ks else parent)
        expected = resolve(parent, {"training": {"seed": int(seed)}})
        own = {"reuse", "reference"}
        assert case.model_dump(exclude=own) == expected.model_dump(exclude=own)
