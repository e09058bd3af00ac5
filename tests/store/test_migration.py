"""What is recovered from the text of formats 1 and 2 is what format 3 stores as values."""

import pickle

import pytest

from vinci_jax.base.errors import Problem
from vinci_jax.calibration.calibrators import Calibrator
from vinci_jax.schema.status import NO_MU2, join_status, split_status
from vinci_jax.store.night import migrate_rows, migrated_problem
from vinci_jax.store.pending import incomplete


@pytest.mark.parametrize("name", ["HD 1", "α Cen", "a, b", "x: y"])
@pytest.mark.parametrize("source", ["", "list (2004).csv", "Bordé"])
def test_an_entry_and_the_names_behind_a_target_are_recovered(name, source):
    cells = Calibrator(name, 1.23456789, 1e-5, source=source, notes=("by name",)).cells("K")
    common = {"setup": "K B3-M0 0.44um 1.5ms", "station_1": "M0", "station_2": "B3"}
    calibrator = common | {"calibrator_entry": cells["calibrator_entry"], "calibrators": None}
    target = common | {"calibrator_entry": None, "calibrators": f"first,{name},last"}
    migrate_rows([calibrator, target])
    assert cells.items() <= calibrator.items()
    assert (cells["entry_name"], cells["entry_diameter_mas"]) == (name, 1.23457)
    assert target["calibrator_names"] == ("first", name, "last")
    assert target["setup_any_rate"] == "K B3-M0 0.44um"
    assert target["setup_any_stations"] == "K 0.44um 1.5ms"


def test_a_problem_gets_its_kind_and_its_night(tmp_path):
    problems = [
        incomplete(tmp_path, {}, True),
        *(Problem("f", message, kind="no_mu2") for message in NO_MU2.values()),
        Problem("f", "line 3: bad (night 2002-07-14)", kind="table_line", night="2002-07-14"),
        Problem("f", "line 4: mjd is missing", kind="table_line"),
        Problem("f", "night 2002-07-15 was not reduced: why", night="2002-07-15"),
        Problem("f", "is a second copy", failed=False),
    ]
    assert [migrated_problem(*each[:3]) for each in problems] == problems


def test_a_status_keeps_its_codes_on_the_way_to_a_worker():
    status = pickle.loads(pickle.dumps(join_status(["skewed", "one_sided", "skewed"])))
    assert (status, status.codes) == ("skewed,one_sided", ("skewed", "one_sided"))
    assert split_status("skewed,one_sided") == status.codes
