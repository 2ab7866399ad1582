"""Downloads, from a server that the test starts on loopback."""

import io
import json
import os
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pandas as pd
import pytest
import requests

import ssfactor as ssf
from ssfactor.cli import main


def table(end="2019-09", freq="M"):
    periods = pd.period_range(end=end, periods=30, freq=freq).asfreq("M")
    head = "sasdate,a,b\n" + ("Transform:,5,2\n" if freq == "M" else "factors,1,0\ntransform,5,2\n")
    rows = [f"{p.month}/1/{p.year},{100 + i % 7},{i % 5}.25\n" for i, p in enumerate(periods)]
    return (head + "".join(rows)).encode()


def answer(body=b"", status=200, length=None):
    return status, body, len(body) if length is None else length


NOW = pd.Period(pd.Timestamp.now(), "M")
GOOD = table()
VINTAGE, CURRENT = "/monthly/2019-10-md.csv", "/monthly/current.csv"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        answers = self.server.answers.get(self.path, [answer(status=404)])
        chosen = answers.pop(0) if len(answers) > 1 else answers[0]
        if chosen == "silence":
            self.server.finished.wait()
            return
        status, body, length = chosen
        self.send_response(status)
        if length != "unknown":
            self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.answers, server.asked, server.finished = {}, [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr("ssfactor.data._fred._BASE_URL", f"{server.url}/default/")
        monkeypatch.setattr("ssfactor.data.io._download._FIRST_PAUSE", 0)
        monkeypatch.setenv("SSFACTOR_FRED_URL", server.url)
        monkeypatch.setenv("SSFACTOR_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.finished.set()
        server.shutdown()


def test_a_vintage_is_downloaded_once_and_again_if_damaged(server, tmp_path):
    server.answers[VINTAGE] = [answer(status=503), answer(GOOD[:99], length=999), answer(GOOD)]
    panel = ssf.fred_md("2019-10")
    assert (str(panel.index[-1]), panel.codes.tolist()) == ("2019-09", [5, 2])
    (kept,) = tmp_path.glob("cache/*")
    os.utime(kept, (0, 0))
    assert ssf.fred_md("2019-10").levels.equals(panel.levels) and len(server.asked) == 3
    kept.write_bytes(GOOD[:200])
    assert ssf.fred_md("2019-10").levels.equals(panel.levels) and kept.read_bytes() == GOOD


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (answer(b"<html>\n<p>Sorry</p>\n</html>"), "error page"),
        (answer(), "error page"),
        (answer(GOOD, 500), "attempts: 3.*500"),
        (answer(GOOD, 403), "attempts: 1.*403"),
        (answer(status=404), "no vintage '2019-10'"),
        (answer(GOOD[:-2], length=len(GOOD)), "IncompleteRead"),
        (answer(GOOD[:-2], length="unknown"), "no length"),
        (answer(GOOD[:-7]), "cut off"),
        (answer(table("2010-01")), "too early"),
        (answer(table(freq="Q")), "not monthly"),
        ("silence", "timed out"),
    ],
)
def test_a_bad_answer_is_never_cached(server, tmp_path, reply, message):
    server.answers[VINTAGE] = [reply]
    with pytest.raises(ssf.InputError, match=message):
        ssf.fred_md("2019-10", timeout=0.1 if reply == "silence" else 30)
    assert not list(tmp_path.glob("cache/*"))


def test_current_is_refreshed_when_stale(server, tmp_path):
    server.answers[CURRENT] = [answer(table(NOW - 2)), answer(table(NOW - 1)), answer(status=500)]
    assert ssf.fred_md().index[-1] == ssf.fred_md().index[-1] == NOW - 2
    (kept,) = tmp_path.glob("cache/*")
    os.utime(kept, (0, 0))
    assert ssf.fred_md().index[-1] == NOW - 1
    os.utime(kept, (0, 0))
    with pytest.warns(ssf.DataWarning, match=f"cached copy.*{NOW - 1}"):
        assert ssf.fred_md().index[-1] == NOW - 1
    with pytest.raises(ssf.InputError, match="500"):
        ssf.fred_md(refresh=True)


def test_an_old_current_file_and_an_unusable_cache_warn(server, tmp_path):
    server.answers[CURRENT] = [answer(GOOD)]
    (tmp_path / "cache").touch()
    with pytest.warns(UserWarning) as caught:
        ssf.fred_md()
    assert "SSFACTOR_CACHE" in str(caught[0].message) and "2019-09" in str(caught[1].message)


def test_each_address_has_its_own_copy_and_old_names_are_tried(server, monkeypatch):
    server.answers[VINTAGE] = [answer(GOOD)]
    server.answers["/mirror/monthly/2019-10.csv"] = [answer(table("2019-08"))]
    server.answers["/default" + VINTAGE] = [answer(table("2019-07"))]
    assert ssf.fred_md("2019-10").index[-1].month == 9
    assert ssf.fred_md("2019-10", base_url=f"{server.url}/mirror/").index[-1].month == 8
    monkeypatch.delenv("SSFACTOR_FRED_URL")
    assert ssf.fred_md("2019-10").index[-1].month == 7


@pytest.mark.parametrize(
    "setting", [{"vintage": "2019-13"}, {"vintage": 2019}, {"timeout": 0}, {"retries": -1}]
)
def test_bad_settings_are_named(server, setting):
    with pytest.raises(ssf.InputError, match=next(iter(setting))):
        ssf.fred_md(**setting)
    assert not server.asked


def test_the_commands_take_a_database_for_a_file(server, capsys):
    server.answers["/quarterly/2019-10-qd.csv"] = [answer(table(freq="Q"))]
    assert main(["inspect", "fred-qd", "--vintage", "2019-10", "--format", "json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["frequency"] == "quarterly" and "last date is 2019Q3" in err
    assert main(["inspect", "fred-md", "--sheet", "a"]) == 2
    assert "--sheet" in capsys.readouterr().err


def test_the_published_file(server, data_dir):
    path = data_dir / "fred_md_2019-10.csv"
    server.answers[VINTAGE] = [answer(path.read_bytes())]
    assert ssf.fred_md("2019-10").levels.equals(ssf.read_panel(path).levels)


def archive(*names, freq="M"):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as packed:
        for name, end in names:
            packed.writestr(name, table(end, freq))
    return answer(content.getvalue())


def test_older_vintages_come_from_an_archive_that_is_downloaded_once(server):
    months = [("old/2010-03.csv", "2010-02"), ("old/2010-04.csv", "2010-03")]
    server.answers["/historical_fred-md.zip"] = [archive(*months)]
    assert str(ssf.fred_md("2010-03").index[-1]) == "2010-02"
    asked = len(server.asked)
    assert str(ssf.fred_md("2010-04").index[-1]) == "2010-03" and len(server.asked) == asked
    with pytest.raises(ssf.InputError, match="no vintage '2010-05'"):
        ssf.fred_md("2010-05")


@pytest.mark.parametrize("year", [2025, NOW.year])
def test_the_growing_archive_is_found_under_any_last_year(server, year):
    name = f"/historical-vintages-of-fred-qd-2018-05-to-{year}-12.zip"
    server.answers[name] = [archive(("FRED-QD_2019m1.csv", "2018Q4"), freq="Q")]
    server.answers["/quarterly/2019-01-qd.csv"] = [answer(b"<html>Not here</html>")]
    assert str(ssf.fred_qd("2019-01").index[-1]) == "2018Q4"


def test_another_name_and_an_archive_that_is_none(server, tmp_path):
    server.answers["/historical_fred-md.zip"] = [answer(b"<html>Sorry</html>")]
    with pytest.raises(ssf.InputError, match="not a zip archive"):
        ssf.fred_md("2010-03")
    assert not list(tmp_path.glob("cache/*"))
    server.answers["/monthly/fred-md_2025m04.csv"] = [answer(table("2025-03"))]
    assert str(ssf.fred_md("2025-04").index[-1]) == "2025-03"


def test_all_attempts_share_the_timeout_and_the_error_says_what_to_do(server, monkeypatch):
    clock, waits = [0.0], []

    def silence(url, content, wait):
        waits.append(wait)
        clock[0] += wait
        raise requests.Timeout("timed out")

    time = SimpleNamespace(monotonic=lambda: clock[0], sleep=waits.append)
    monkeypatch.setattr("ssfactor.data.io._download.time", time)
    monkeypatch.setattr("ssfactor.data.io._download._transfer", silence)
    monkeypatch.setattr("ssfactor.data.io._download._FIRST_PAUSE", 0.5)
    for vintage, retries in [("current", 2), ("2019-10", 50)]:
        waits.clear()
        with pytest.raises(ssf.InputError, match=f"by hand, open {server.url}.*read_panel"):
            ssf.fred_md(vintage, retries=retries)
        assert 20 < sum(waits) < 30


def test_a_server_that_answers_the_second_time(server):
    server.answers[VINTAGE] = ["silence", answer(GOOD)]
    assert str(ssf.fred_md("2019-10", timeout=2).index[-1]) == "2019-09"


@pytest.mark.filterwarnings("error::ssfactor.DataWarning")
@pytest.mark.parametrize("name", ["%Y-%m-md", "%Y-rev-%m-md", "fred-md_%Ym%m"])
@pytest.mark.parametrize("current", [answer(table(NOW - 3)), answer(GOOD), answer(status=404)])
def test_a_dated_file_stands_in_for_a_stale_current_one(server, current, name):
    server.answers[CURRENT] = [current]
    server.answers[f"/monthly/{(NOW - 1).strftime(name)}.csv"] = [answer(table(NOW - 2))]
    assert ssf.fred_md().index[-1] == NOW - 2
    server.asked.clear()
    assert ssf.fred_md().index[-1] == NOW - 2 and not server.asked


def test_a_fresh_current_file_ends_the_search(server):
    server.answers[CURRENT] = [answer(table(NOW - 2))]
    assert ssf.fred_md().index[-1] == NOW - 2 and server.asked == [CURRENT]


def test_a_stale_quarterly_file(server):
    last = NOW.asfreq("Q") - 1
    server.answers["/quarterly/current.csv"] = [answer(table(last - 2, "Q"))]
    server.answers[f"/quarterly/{NOW}-qd.csv"] = [answer(table(last, "Q"))]
    assert ssf.fred_qd().index[-1] == last


def test_a_corrected_file_comes_before_the_first(server):
    server.answers["/monthly/2026-08-md.csv"] = [answer(table("2026-07").replace(b",a,", b",?,"))]
    server.answers["/monthly/2026-rev-08-md.csv"] = [answer(table("2026-07"))]
    assert ssf.fred_md("2026-08").names == ["a", "b"]
