import pyarrow as pa
import pytest

from streamcc import InputError
from streamcc.tables.order import text_ranks


def ranks(texts):
    return text_ranks(pa.array(texts, pa.large_string()), "the column").tolist()


@pytest.mark.parametrize(
    "ascending",
    [
        ["", "-3", "9", " 10 ", "1e2"],
        ["NA", "12345678901234567890", "12345678901234567891"],
        ["9,5", "10,25", "1.000,5"],
        ["$999.50", "$1,000", "$1,200.10"],
        ["2023", "2023-06", "2024-01-01T12:00:00+05:00", "2024-01-01 08:00:00Z", "2024-01-02"],
        ["31/01/2024", "1/2/2024", "01.02.2024 09:30"],
        ["12/31/99", "1/2/01 9:00 AM", "1/2/01 1:00 PM"],
        ["Dec 5, 2023", "April 1, 2024"],
        ["5-Dec-2023", "1 Apr 2024"],
        ["null", "apple", "pear"],
    ],
)
def test_values_are_ordered_by_what_they_mean(ascending):
    found = ranks(ascending[::-1])[::-1]
    assert found == sorted(set(found))


def test_an_odd_value_counts_as_missing(caplog):
    assert ranks(["10", "ask", "9"]) == [2, 0, 1]
    assert "such as 'ask'" in caplog.text


@pytest.mark.parametrize("texts", [["01/02/2024", "02/01/2024"], ["1,500", "20"]])
def test_two_readings_that_differ_are_refused(texts):
    with pytest.raises(InputError, match="two ways"):
        ranks(texts)


def test_nothing_has_no_order():
    assert ranks(["", "n/a"]) == [0, 0]
