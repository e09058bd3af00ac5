"""What must hold on every page of any report."""

from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

PHONE = {"width": 390, "height": 800}
SURVEY = """() => {
  const all = (selector) => Array.from(document.querySelectorAll(selector));
  const key = all("th").filter((each) => /V² ±|Quality|Grade|Diameter/.test(each.textContent));
  return {
    links: all("[href], [src]").map((each) => each.href || each.src),
    wide: [document.documentElement, ...all(".scroll")].some((x) => x.scrollWidth > x.clientWidth),
    hidden: key.filter((each) => !each.offsetWidth).length,
    ragged: all("table").some((table) => new Set(Array.from(table.rows,
      (row) => Array.from(row.cells).filter((cell) => cell.offsetWidth).length)).size > 1),
    empty: all(".plot").filter((each) => !each.querySelector(".points path")).length,
    codes: all("td .code, dd .code").map((each) => each.textContent)
      .concat(all(".note[title]").flatMap((each) => each.title.split(", "))),
    explained: all(".legend dt").map((each) => each.textContent),
  };
}"""


def nights_shown(page):
    return page.locator("#nights tbody tr:visible td:first-child").all_inner_texts()


def check_every_page(page, folder):
    """On a phone. Gives the number of pages, each of which another one must link to."""
    paths, reached = set(folder.rglob("*.html")), set()
    page.set_viewport_size(PHONE)
    for path in paths:
        page.goto(path.as_uri())
        found = page.evaluate(SURVEY)
        assert not any(found[name] for name in ("wide", "hidden", "ragged", "empty")), (path, found)
        assert sorted({*found["codes"]}) == sorted(found["explained"]), path
        for link in map(urlsplit, set(found["links"]) - {"data:,"}):
            target = Path(url2pathname(link.path))
            assert link.scheme == "file" and target.is_relative_to(folder) and target.is_file()
            assert not link.fragment or f'id="{link.fragment}"' in target.read_text("utf-8")
            reached.add(target)
    assert paths <= reached
    return len(paths)
