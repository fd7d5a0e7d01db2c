"""The examples in the README and the manual work, and their links lead somewhere."""

import re

import pytest

import hil
from tests.support.manual import FENCE, PAGES, ROOT, check_flags, run_page

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@each_page
def test_examples_run(page, tmp_path):
    run_page(page, tmp_path)


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


@each_page
def test_commands_in_the_text_have_those_flags(page):
    for line in re.findall(r"`(hil [^`]+)`", prose(page)):
        check_flags(line)


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_names_all_that_is_public():
    named = set(re.findall(r"`(\w+)", prose(ROOT / "docs" / "api.md")))
    assert set(hil.__all__) <= named
