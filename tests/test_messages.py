"""A message keeps its code on its way to the user, and is plain text in a file."""

import copy
import json
from multiprocessing.reduction import ForkingPickler

import fokkerfit as ff
from fokkerfit._messages import Message, code_of
from fokkerfit._spelling import for_caller, summary_for_caller
from fokkerfit._store.codec import decode, encode

ADVICE = Message("no_time", "No column holds the time. Give --time-column, or --fix k=1 and --fix g=2.")


def test_a_message_names_the_options_that_it_advises():
    assert ADVICE.options == ("time_column", "fix")
    assert Message("odd", "The file x--steps.csv is empty.").options == ()


def test_the_code_survives_copies_processes_errors_and_rewording():
    sent = ForkingPickler.loads(ForkingPickler.dumps(ff.InputError(ADVICE)))
    assert [code_of(message) for message in (copy.deepcopy(ADVICE), sent, for_caller(ADVICE))] == ["no_time"] * 3
    assert "`time_column`" in for_caller(ADVICE) and str(sent) == for_caller(ADVICE)
    assert code_of("plain") is None and code_of(ValueError()) is None


def test_files_and_summaries_hold_plain_text():
    assert decode(json.loads(json.dumps(encode(ADVICE, {}))), {}) == str(ADVICE)
    assert type(summary_for_caller({"message": ADVICE})["message"]) is str
