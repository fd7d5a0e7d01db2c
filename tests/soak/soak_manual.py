"""The manual's examples that take minutes, which `make test` only checks the flags of."""

import pytest

from tests.support.manual import FENCE, PAGES, ROOT, run_page

SLOW = [
    page
    for page in PAGES
    if page != ROOT / "README.md"  # its slow commands install the project, as .ci/run does
    if any(tag == "slow" for _, tag, _ in FENCE.findall(page.read_text(encoding="utf-8")))
]


@pytest.mark.parametrize("page", SLOW, ids=lambda page: page.name)
def test_slow_examples_run(page, tmp_path):
    run_page(page, tmp_path, slow=True)
