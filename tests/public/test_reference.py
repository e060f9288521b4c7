import re

import pytest

from tests.public.reference import NAMES, path_of, text_of


@pytest.mark.parametrize("name", NAMES)
def test_the_reference_is_current(name):
    is_current = path_of(name).read_text(encoding="utf-8") == text_of(name)
    assert is_current, f"docs/reference/{name}.md is out of date; run `make api`"


def test_every_public_name_has_a_docstring():
    without_code = re.sub(r"```.*?```\n\n?", "", path_of("api").read_text(encoding="utf-8"), flags=re.DOTALL)
    assert re.findall(r"^### `(.*)`\n\n?(?:[#|]|\Z)", without_code, re.MULTILINE) == []


@pytest.mark.parametrize("name", ["commands", "messages"])
def test_every_flag_option_and_field_has_a_meaning(name):
    assert re.findall(r"^\| (`.*?`) \|.*\|  \|$", path_of(name).read_text(encoding="utf-8"), re.M) == []
