import pytest

from ssfactor.data import read_groups, read_panel
from ssfactor.errors import InputError


def test_names_and_labels_stay_text(tmp_path):
    path = tmp_path / "groups.csv"
    path.write_text('Series,Group,\nNA, 01 ,\n\n7,"Money, credit"\n', encoding="utf-8-sig")
    assert list(read_groups(path).items()) == [("NA", "01"), ("7", "Money, credit")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "header"),
        ("series,group\n", "header"),
        ("a,real\nb,real\n", "header"),
        ("series,group\na\n", "Line 2 must"),
        ("series,group\na,\n", "Line 2 must"),
        ("series,group\na,money,credit\n", "Line 2 must"),
        ("series,group\na,real\na,prices\n", "Line 3 lists 'a'"),
    ],
)
def test_a_fault_is_named_with_its_file(tmp_path, text, message):
    path = tmp_path / "groups.csv"
    path.write_text(text)
    with pytest.raises(InputError, match=rf"groups\.csv: .*{message}"):
        read_groups(path)


def test_the_real_groups_cover_their_panel(data_dir):
    groups = read_groups(data_dir / "ludvigson_ng_2010_groups.csv")
    assert set(groups.index) == set(read_panel(data_dir / "ludvigson_ng_2010.csv").names)
    assert groups.nunique() == 19
