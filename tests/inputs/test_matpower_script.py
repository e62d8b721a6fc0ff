"""The statements of a case file mean what they mean in MATLAB, or are refused with their line."""

import math
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pevlib.inputs.networks.matpower.tables import read_case_file
from pevlib.model.errors import InputError

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)
HEAD = "function mpc = tiny\nmpc.t = [1 2 3; 4 5 6];\n"


@pytest.fixture(scope="module")
def fields(tmp_path_factory):
    path = tmp_path_factory.mktemp("script") / "tiny.m"

    def read(statements, head=HEAD):
        path.write_text(head + statements + "\n", encoding="utf-8")
        return read_case_file(path).fields

    return read


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("50/3", [[50 / 3]]),
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2, 3 +4]", [[-1, 3, 4]]),
        ("[50/3 -50/3 12/sqrt(9)]", [[50 / 3, -50 / 3, 4]]),
        ("[pi (2)]", [[math.pi, 2]]),
        ("[(1 -2) 3]", [[-1, 3]]),
        ("[1 2 ... not 3\n 4]", [[1, 2, 4]]),
        ("[1, 2,\n 3, 4 % ] 5\n]", [[1, 2], [3, 4]]),
        ("[1 2\n%{\n9 9\n%}\n3 4]", [[1, 2], [3, 4]]),
        ("[.5 5. 1e-3 1.E+2 1d2 -Inf]", [[0.5, 5, 0.001, 100, 100, -math.inf]]),
        ("-2^2", [[-4]]),
        ("2^-1^2", [[0.25]]),
        ("2^3^2", [[64]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("1:2+1", [[1, 2, 3]]),
        ("5:-2:0", [[5, 3, 1]]),
        ("0:0.1:0.3", [[0, 0.1, 0.2, 0.3]]),
        ("[1 2]'", [[1], [2]]),
        ("[mpc.t' [7; 8; 9]]", [[1, 4, 7], [2, 5, 8], [3, 6, 9]]),
        ("mpc.t * [1; 1; 1]", [[6], [15]]),
        ("mpc.t(end, end-1:end)", [[5, 6]]),
        ("mpc.t(1, min(end, 7))", [[3]]),
        ("mpc.t(:)'", [[1, 4, 2, 5, 3, 6]]),
        ("mpc.t([2 3])", [[4, 2]]),
        ("mpc.t(mpc.t > 2)", [[4], [5], [3], [6]]),
        ("mpc.t(mpc.t(:, 1) ~= 1 & true, :)", [[4, 5, 6]]),
        ("find(mpc.t(1, :) >= 2)", [[2, 3]]),
        ("sum(mpc.t)", [[5, 7, 9]]),
        ("max(mpc.t(:, 2))", [[5]]),
        ("sin(acos(0.8))", [[0.6]]),
        ("round([0.5 2.5 -0.5])", [[1, 3, -1]]),
        ("(1 > 0) + (2 > 0)", [[2]]),
        ("2 * ones(size(mpc.t, 1), 1)", [[2], [2]]),
        ("repmat([1 2], 2, 1)", [[1, 2], [1, 2]]),
        ("ismember(1:3, [2 9])", [[0, 1, 0]]),
        ("[PD ANGMIN PMIN MU_PMAX NCOST REF]", [[3, 12, 10, 22, 4, 3]]),
    ],
)
def test_expression(fields, expression, expected):
    value = fields(f"mpc.x = {expression};")["x"]
    assert value.shape == np.shape(expected)
    np.testing.assert_allclose(value, expected, rtol=1e-15)


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("mpc.t(:, [1 3]) = mpc.t(:, [3, 1]) / 2;", [[1.5, 2, 0.5], [3, 5, 2]]),
        ("mpc.t(:, :) = mpc.t + 1;", [[2, 3, 4], [5, 6, 7]]),
        ("mpc.t(mpc.t > 4) = 0;", [[1, 2, 3], [4, 0, 0]]),
        ("mpc.t(1, :) = [];", [[4, 5, 6]]),
        ("mpc.t(end + 1, 1:2) = [7 8];", [[1, 2, 3], [4, 5, 6], [7, 8, 0]]),
        ("x = mpc.t; x(1, 1) = 9; other = mpc; other.t(1, 2) = 9;", [[1, 2, 3], [4, 5, 6]]),
        ("for k = 1:2, mpc.t(k, k) = 10 * k; end", [[10, 2, 3], [4, 20, 6]]),
        ("if 0\n mpc.t = unknown(1);\nelseif 2 > 1 && 1\n mpc.t = 1;\nelse\n mpc.t = 2;\nend", [[1]]),
        ("if [1 0], mpc.t = 1; else mpc.t = 2; end", [[2]]),
        ("mpc.t = 1; return\nmpc.t = 2;", [[1]]),
        ("mpc.t = 1;\nend\nfunction y = other\ny = 2;\nend", [[1]]),
        ("mpc.t = 1;\n%{\nmpc.t = 2;\n%{\n%}\nmpc.t = 3;\n%}", [[1]]),
        ("%{ not a block\nmpc.t = 1;", [[1]]),
        ("mpc.names = {'50% }'; 'it''s' % }\n}; mpc.names{1} = 'a'; mpc.t = 1;", [[1]]),
        ("[a, ~, c, ...\n d, e] = idx_bus; mpc.t = [a c e];", [[1, 3, 1]]),
        ("[a b c d e f g h i j k l] = idx_brch; mpc.t = l;", [[14]]),
        ("define_constants; disp(['t = ' num2str(2)]); clear x; mpc.t = VMIN;", [[13]]),
        ("other = loadcase('case9'); mpc.t = other.bus(5, [PD QD]);", [[90, 30]]),
    ],
)
def test_statement(fields, statements, expected):
    assert fields(statements)["t"].tolist() == expected


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc = scale_load(2, mpc);", "scale_load.* not understood"),
        ("eval('mpc.t = 0');", "eval.* not understood"),
        ("disp(['a' evalc('mpc.t = 0')]);", "evalc.* not understood"),
        ("load other", "load.* not understood"),
        ("my_changes;", "my_changes.* not understood"),
        ("while 1, end", "while.* not understood"),
        ("mpc.t += 1;", "not understood"),
        ("mpc.t(1).x = 1;", "not understood"),
        ("mpc.t{1} = 2;", "not a cell array"),
        ("mpc.t = mpc.t * factor;", "factor.* neither a number"),
        ("mpc.t = mpc.t / [1 2 3];", "on matrices"),
        ("mpc.t = mpc.t + [1 2];", "2×3 and 1×2"),
        ("mpc.t(:, 1) = [1 2 3];", "do not agree"),
        ("mpc.t = mpc.t(3, 1);", "index 3 is outside"),
        ("mpc.t(0, 1) = 1;", "cannot be an index"),
        ("mpc.t = [1 2.3.4];", "'2.3.4' is not a number"),
        ("mpc.t = [1,,2];", "not a number"),
        ("mpc.t = [1 '2'; 3 4];", "text"),
        ("mpc.t = [1 1 0,5 0 0 1 1 0];", "decimal comma"),
        ("if 1", "no `end`"),
        ("%{", "never closed"),
        ("mpc = tiny;", "load each other"),
        ("x = 1:1e12;", "limit"),
        ("x = 1:Inf;", "limit"),
        ("x = zeros(1e6);", "limit"),
        ("x = (1:1e5)' + (1:1e5);", "limit"),
        ("x = mpc.t(ones(1, 1e5), ones(1, 1e5));", "limit"),
        ("mpc.t(1e6, 1e6) = 1;", "limit"),
        ("for k = 1:1e6, x = ones(1000); end", "limit"),
        pytest.param("x = " + "(" * 5000 + "1" + ")" * 5000 + ";", "nested too deeply", id="brackets"),
        pytest.param("x = 1" + "+1" * 5000 + ";", "nested too deeply", id="sum"),
    ],
)
def test_refused_with_its_line(fields, statement, cause):
    with pytest.raises(InputError, match=rf"tiny\.m, line 3: .*{cause}"):
        fields(statement)


def test_a_command_in_the_file_is_not_run(fields, tmp_path):
    with pytest.raises(InputError, match="system"):
        fields(f"system('touch {tmp_path / 'ran'}');")
    assert not (tmp_path / "ran").exists()


def combined(parts):
    """Text with only the brackets that precedence needs, its precedence, and its value."""
    (left, left_level, a), (symbol, level, apply), (right, right_level, b) = parts
    left = f"({left})" if left_level < level else left
    right = f"({right})" if right_level <= level else right
    return left + symbol + right, level, apply(a, b)


OPERATORS = [
    ("+", 0, operator.add),
    (" - ", 0, operator.sub),
    ("*", 1, operator.mul),
    (" .* ", 1, operator.mul),
]
ARITHMETIC = st.recursive(
    st.integers(-9, 9).map(lambda n: (str(n), 2, n)),
    lambda inner: st.tuples(inner, st.sampled_from(OPERATORS), inner).map(combined),
    max_leaves=8,
)


@SEEDED
@given(st.lists(ARITHMETIC, min_size=1, max_size=3))
def test_arithmetic_in_a_row_equals_pythons(fields, terms):
    row = " ".join(text for text, _, _ in terms)
    assert fields(f"mpc.x = [{row}];")["x"].tolist() == [[value for _, _, value in terms]]


@SEEDED
@given(
    st.lists(st.lists(st.floats(allow_nan=False), min_size=3, max_size=3), min_size=1, max_size=4),
    st.sampled_from([" ", "\t", ",", " , ", " ... more\n ", "\xa0"]),
    st.sampled_from([";", "\n", ";\n", " ; % it's ]\n\n", ",\n", "\r\n", ";\n%{\n1 2\n%}\n"]),
    st.sampled_from(["{!r}", "{:.17e}", "{:+.17G}", "({!r})"]),
)
def test_a_table_reads_back_exactly_in_any_layout(fields, rows, between, ending, spelling):
    body = ending.join(between.join(spelling.format(x).replace("INF", "Inf") for x in row) for row in rows)
    assert fields(f"mpc.x = [{body}];")["x"].tolist() == rows


PIECES = "mpc.t x end if for else ( ) [ ] { } ' : ; , = == + - * / ^ ~ 0 1 2.5 NaN size zeros max find % ..."


@settings(SEEDED, max_examples=300)
@given(st.lists(st.sampled_from([*PIECES.split(), " ", "\n"]), max_size=10))
def test_any_statement_is_applied_or_refused_by_line(fields, pieces):
    try:
        assert "t" in fields("x = " + "".join(pieces))
    except InputError as error:
        assert "tiny.m, line " in str(error)
