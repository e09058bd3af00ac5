"""A loopback archive: TAP over SQLite, and redirected downloads with faults to order."""

import contextlib
import io
import re
import sqlite3
import threading
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs
from xml.sax.saxutils import escape

import ncompress
from astropy.io import fits

COLUMNS = "dp_id,exp_start,tpl_start,target,dp_cat,access_url,access_estsize,instrument,ra,dec"
VOTABLE = (
    '<?xml version="1.0"?><VOTABLE version="1.3" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">'
    '<RESOURCE type="results"><INFO name="QUERY_STATUS" value="{}">{}</INFO>{}</RESOURCE></VOTABLE>'
)


@cache
def primary_header(content):
    """Every test's server holds the same files."""
    return fits.Header.fromfile(io.BytesIO(ncompress.decompress(content)))


class Archive(ThreadingHTTPServer):
    def __init__(self, paths):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.rows, self.files, self.faults, self.names = [], {}, {}, {}
        self.queries, self.requests = [], []
        self.limit, self.ranges, self.refusal = 20000, True, None
        self.spell = lambda method: None
        """The reply, if any, that every request of a method gets just now."""
        self.closing = threading.Event()
        for path in paths:
            self.add(path.read_bytes())

    def add(self, content):
        header = primary_header(content)
        dp_id = header["ARCFILE"].removesuffix(".fits")
        on_source = header["ESO DPR TYPE"] == "OBJECT"
        self.files[dp_id] = content
        self.rows.append(
            {
                "dp_id": dp_id,
                "exp_start": header["DATE-OBS"] + "Z",
                "tpl_start": header["ESO TPL START"],
                "target": header["ESO OBS TARG NAME"] if on_source else "",
                "dp_cat": header["ESO DPR CATG"] if on_source else "CALIB",
                "access_url": f"{self.url}/portal/{dp_id}",
                "access_estsize": len(content) // 1000,
                "instrument": "VINCI",
                "ra": -596.52323555,
                "dec": -596.52323555,
            }
        )

    def answer(self, adql):
        top, rest = re.fullmatch(r"SELECT TOP (\d+) (.*)", adql).groups()
        with contextlib.closing(sqlite3.connect(":memory:")) as db:
            db.execute("ATTACH ':memory:' AS dbo")
            db.execute(f"CREATE TABLE dbo.raw ({COLUMNS})")
            values = [list(row.values()) for row in reversed(self.rows)]
            db.executemany("INSERT INTO dbo.raw VALUES (?,?,?,?,?,?,?,?,?,?)", values)
            cursor = db.execute(f"SELECT {rest} LIMIT {min(int(top), self.limit)}")
            field = '<FIELD name="{}" datatype="char" arraysize="*"/>'
            fields = "".join(field.format(each[0]) for each in cursor.description)
            cells = ["".join(f"<TD>{escape(str(v))}</TD>" for v in row) for row in cursor]
        rows = "".join(f"<TR>{row}</TR>" for row in cells)
        table = f"<TABLE>{fields}<DATA><TABLEDATA>{rows}</TABLEDATA></DATA></TABLE>"
        return VOTABLE.format("OK", "", table)


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, status, body=b"", headers=None, sent=None, length=True):
        with contextlib.suppress(ConnectionError):
            self.send_response(status)
            for name, value in (headers or {}).items():
                self.send_header(name, value)
            if length:
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:sent])

    def do_POST(self):
        adql = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())["QUERY"][0]
        self.server.queries.append(adql)
        if refusal := self.server.refusal or self.server.spell("POST"):
            return self.reply(*refusal)
        self.reply(200, self.server.answer(adql).encode())

    def do_GET(self):
        archive, (_, place, dp_id) = self.server, self.path.split("/")
        if place == "portal":
            return self.reply(302, headers={"Location": f"/file/{dp_id}"})
        archive.requests.append((dp_id, self.headers["Range"]))
        if refusal := archive.spell("GET"):
            return self.reply(*refusal)
        fault = (archive.faults.get(dp_id) or [None]).pop(0)
        if isinstance(fault, int):
            return self.reply(fault)
        if isinstance(fault, tuple):
            return self.reply(200, fault[0], length=fault[1])
        name = archive.names.get(dp_id, f"{dp_id}.fits.Z")
        status, body = 200, archive.files[dp_id]
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        if archive.ranges and self.headers["Range"]:
            start = int(self.headers["Range"][6:-1])
            if start >= len(body):
                return self.reply(416)
            headers["Content-Range"] = f"bytes {start}-{len(body) - 1}/{len(body)}"
            status, body = 206, body[start:]
        self.reply(status, body, headers, sent=len(body) // 2 if fault else None)
        if fault == "stall":
            archive.closing.wait(30)
