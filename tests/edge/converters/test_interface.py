from ffc_edge.converters.interface import Busy, ConverterError, InternalError, NoAnswer, Refused, may_pass


def test_only_a_plain_refusal_is_not_worth_another_try_at_once():
    assert all(may_pass(error()) for error in (ConverterError, NoAnswer, Busy, InternalError))
    assert not may_pass(Refused())
