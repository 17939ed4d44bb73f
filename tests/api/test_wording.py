"""Python callers are told of keywords, and the command line of flags."""

import ast
import logging
import pickle
import re
import threading
import traceback
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import streamcc
from streamcc.api.public import keywords_of, public
from streamcc.api.wording import FLAGS, Call, in_keywords
from streamcc.cli import streamcc as cli
from streamcc.core.errors import EmptyError, InputError

PAIRS = [("a", "b"), ("b", "c")]
FUNCTIONS = {name: name for name in cli.commands if name in streamcc.__all__} | {"watch": "subscribe"}
NOT_KEYWORDS = {"--json", "--quiet", "--plot", "--write-on-interrupt", "--count"}
EXAMPLES = {"score", "value", "1", "1,2", "@key", "FIRST:LAST", "cp1252"}


@pytest.mark.parametrize(
    ("written", "worded"),
    [
        ("--score-column needs --threshold, the least", "score_column= needs threshold=, the least"),
        ("pass --approximate. Or --no-spool", "pass approximate=True. Or spool=False"),
        ("bad (--on-error skip leaves it out)", 'bad (on_error="skip" leaves it out)'),
        ("a threshold (--threshold 0.8). Or --threshold 0", "a threshold (threshold=0.8). Or threshold=0"),
        ("--report and -o are both a-o", "report= and output= are both a-o"),
        ("--lambda does not apply", "lambda_= does not apply"),
        ("choose --method cm or cklpu; --method auto-x", 'choose method="cm" or cklpu; method= auto-x'),
        ("--kind says edges", "kind= says edges"),
        ("add --prompt 'query: '", 'add prompt="query: "'),
        ("--score-column match weight with --distance", 'score_column="match weight" with distance=True'),
        ("--columns a,b --score-column 3, or", 'columns="a,b" score_column="3", or'),
        ("--columns names,to takes those", 'columns="names,to" takes those'),
        ("give --score-column a name", "give score_column= a name"),
        ("--charset cp1252 for Western Windows", 'charset="cp1252" for Western Windows'),
        ("column --seed: --score-column --seed with it", 'column --seed: score_column="--seed" with it'),
        ("it can't be --seed, and isn't '--seed'", "it can't be seed=, and isn't '--seed'"),
        ("""'a' and "it's --k here"'s --k""", """'a' and "it's --k here"'s k="""),
        ("`cluster --approximate` is quicker", "`cluster(approximate=True)` is quicker"),
        ("run `streamcc follow --init x`", None),
        ("--x and --seed.csv and a/--seed and --seed/a and a--seed", None),
    ],
)
def test_each_form_of_a_flag(written, worded):
    assert in_keywords(written) == (worded or written)


def test_a_keyword_that_the_call_lacks_or_calls_otherwise_is_said():
    call = Call("fit", {"method"}, {"seed": "random_state={}"})
    assert in_keywords("try --seed or --method cm", call) == 'try random_state= or method="cm"'
    assert in_keywords("raise --memory-limit", call) == "raise memory_limit= (but fit takes no memory_limit=)"


def filled_in(part):
    if isinstance(part, ast.Constant):
        return str(part.value)
    return "--columns" if ast.unparse(part.value) == "flag" else "USERS"


def messages():
    """Each text of the source that names a flag."""
    for path in sorted((root := Path(streamcc.__file__).parent).rglob("*.py")):
        if {"cli", "monitor", "wording.py", "proto_files.py"} & set(path.relative_to(root).parts):
            continue  # only commands use the first two, and the last runs protoc
        nodes = list(ast.walk(ast.parse(source := path.read_text("utf-8"))))
        passed = {id(each.value) for each in nodes if isinstance(each, ast.Expr)}
        passed |= {id(part) for each in nodes if isinstance(each, ast.JoinedStr) for part in each.values}
        for node in (each for each in nodes if id(each) not in passed):
            parts = (
                node.values if isinstance(node, ast.JoinedStr) else [node] * isinstance(node, ast.Constant)
            )
            text = re.sub(r"--(USERS|--columns)", "--columns", "".join(map(filled_in, parts)))
            if re.search(r"(?<![\w-])(--[a-z]|-o\b)", text):
                assert "getLogger(__name__)" not in source, "only the logger streamcc rewords its notes"
                yield f"{path.name}:{node.lineno}", text.replace("%s", "USERS").replace("%d", "USERS")


def test_no_message_of_the_source_keeps_a_flag_or_takes_prose_for_a_value():
    found = list(messages())
    assert len(found) > 150
    for place, text in found:
        worded = in_keywords(text + "-column" * (text == "--label"))
        assert not re.search(r"(?<![\w-])(--[a-z]|-o\b)", re.sub("`(streamcc|dask) .*?`", "", worded)), place
        for flag, word in re.findall(r"--([a-z-]+) (\S+)", text):
            choices = {
                each for option in options_of(f"--{flag}") for each in getattr(option.type, "choices", ())
            }
            assert word.strip(".,:;`") not in choices or f'{flag.replace("-", "_")}="' in worded, place
        for value in re.findall(r'(?:charset|columns|_column)="(.*?)"', worded):
            assert value in EXAMPLES or re.fullmatch(r"(1:|USERS,)?USERS", value), place


def options_of(flag):
    return [each for command in cli.commands.values() for each in command.params if flag in each.opts]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_flag_becomes_a_keyword_of_its_function(name):
    keywords = keywords_of(getattr(streamcc, FUNCTIONS[name]))
    if name == "cluster":
        keywords += ["noise", "dimensions", "allow_unknown"]  # of its predictor
    for option in (each for each in cli.commands[name].params if isinstance(each, click.Option)):
        for flag in set() if NOT_KEYWORDS & {*option.opts} else {*option.opts, *option.secondary_opts}:
            keyword, value = in_keywords(flag).split("=")
            assert keyword in keywords
            assert value == (str(flag in option.opts) if option.is_flag else "")


def test_no_flag_is_listed_that_is_gone():
    options = [each for command in cli.commands.values() for each in command.params]
    assert {f"--{name}" for name in FLAGS} <= {
        flag for each in options for flag in each.opts + each.secondary_opts
    }


def test_one_error_and_one_warning_in_both_languages(tmp_path, caplog):
    (path := tmp_path / "pairs.csv").write_text("u,v\na,b\n")
    with pytest.raises(InputError, match=r'^unlisted= needs objective="weighted": ') as raised:
        streamcc.cluster(path, unlisted=1)
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)
    assert (
        "--unlisted needs --objective weighted"
        in CliRunner().invoke(cli, ["cluster", str(path), "--unlisted=1"]).stderr
    )
    streamcc.estimate(path, method="asw-pivot", k=3)
    assert "k= does not apply" in caplog.text
    assert (
        "warning: --k does not"
        in CliRunner().invoke(cli, ["estimate", str(path), "--method=asw-pivot", "--k=3"]).stderr
    )


def test_the_users_files_and_ids_stay_as_they_are(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="my --seed file"):
        streamcc.cluster("my --seed file")
    Path("in").mkdir()
    Path("in/a --seed b.csv").write_text("u,v\na,b\nc,\n")
    with pytest.raises(InputError, match=r'a --seed b\.csv.*on_error="skip"'):
        streamcc.cluster("in")
    with pytest.raises(InputError, match="cannot_link= pairs '--seed' with itself"):
        streamcc.cluster([("--seed", "b")], cannot_link=[("--seed", "--seed")])


def test_classes_speak_of_their_own_keywords():
    with pytest.raises(InputError, match=r"^one_per= needs records=[^(]*$"):
        streamcc.LiveClusters(one_per="shop")
    with pytest.raises(InputError, match=r"^unlisted= needs"):
        streamcc.CorrelationClustering(unlisted=1).fit([[1.0, 0.0]])
    with pytest.raises(InputError, match="allow_unknown=True when you make the Predictor"):
        streamcc.cluster(PAIRS, method="cm", predictor=streamcc.Predictor.from_labels({"a": 1}))


def test_notes_of_other_threads_and_the_causes_of_errors_are_worded_too(caplog):
    @public()
    def work(seed=0):
        thread = threading.Thread(target=logging.getLogger("streamcc").warning, args=("%s --seed", "100%"))
        thread.start()
        thread.join()
        raise EmptyError("then --seed", 3) from InputError("first --seed")

    with pytest.raises(EmptyError) as raised:
        work()
    logging.getLogger("streamcc").warning("later --seed")
    assert caplog.messages == ["100% seed=", "later --seed"]
    assert "InputError: first seed=" in "".join(traceback.format_exception(raised.value))
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (str(copy), copy.rejected) == ("then seed=", 3)
