import pytest

from tests.raw.fetch.outcome import contents


@pytest.mark.parametrize("status", [401, 403, 404, 408, 429, 502])
def test_one_refusal_for_each_file_costs_one_wait(fetch, archive, raw, originals, waits, status):
    archive.faults = {dp_id: [status] for dp_id in archive.files}
    assert fetch().exit_code == 0
    assert (contents(raw), waits) == (contents(originals), [1])


@pytest.mark.parametrize("status", [401, 503])
@pytest.mark.parametrize("method", ["POST", "GET"], ids=["query", "downloads"])
def test_a_spell_of_four_minutes_is_waited_out(
    fetch, archive, raw, originals, waits, method, status
):
    archive.spell = lambda asked: asked == method and sum(waits) < 240 and (status,)
    result = fetch()
    assert (result.exit_code, contents(raw)) == (0, contents(originals))
    assert waits == sorted(waits) and waits[0] < waits[-1]
    assert "Trying again in 60 s" in result.stderr and f"HTTP {status}" in result.stderr


@pytest.mark.parametrize(("status", "total_s"), [(401, 280), (403, 4)])
@pytest.mark.parametrize("n_forbidden", [1, 15])
def test_many_forbidden_files_wait_no_longer_than_one(
    fetch, archive, raw, waits, status, total_s, n_forbidden
):
    archive.faults = {dp_id: [status] * 99 for dp_id in list(archive.files)[:n_forbidden]}
    result = fetch("--parallel", "1")
    assert (result.exit_code, len(contents(raw)), sum(waits)) == (1, 16 - n_forbidden, total_s)
    assert result.stderr.count("whether this is public") == n_forbidden


def test_a_forbidden_query_ends(fetch, archive, waits):
    archive.refusal = (401,)
    result = fetch()
    assert (result.exit_code, sum(waits)) == (2, 280)
    assert "no access, HTTP 401 (9 attempts)" in result.stderr


def test_retry_after_is_kept_to_before_any_next_request(fetch, archive, raw, originals, waits):
    archive.spell = lambda method: (
        method == "GET" and sum(waits) < 100 and (429, b"", {"Retry-After": "100"})
    )
    assert fetch("--parallel", "1").exit_code == 0
    assert (contents(raw), len(archive.requests)) == (contents(originals), 17)


def test_ten_minutes_of_failures_end_the_run_and_every_file_is_named(fetch, archive, waits):
    archive.spell = lambda method: method == "GET" and (429, b"", {"Retry-After": "9999"})
    result = fetch("--parallel", "1")
    assert result.exit_code == 1 and 600 < sum(waits) < 730
    assert all(f"problem: {dp_id}" in result.stderr for dp_id in archive.files)
    assert result.stderr.count("not tried") == 16 - len(archive.requests) > 0


def test_each_arrival_renews_the_patience(fetch, archive, raw, originals, waits):
    archive.spell = lambda method: (
        method == "GET" and len(archive.requests) % 2 and (503, b"", {"Retry-After": "120"})
    )
    assert fetch("--parallel", "1").exit_code == 0
    assert contents(raw) == contents(originals) and sum(waits) > 1200
