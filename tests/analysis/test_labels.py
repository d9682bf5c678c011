from mpc_service import analyse, load_spec, review
from mpc_service.reports.review import review_page
from tests.support.specs import siso

NAMES = ["load", "load", "load (2)", "load"]
MODELS = [load_spec(siso([gain], [5, 1]) | {"name": name}) for gain, name in zip((1, 2, 3, 40), NAMES, strict=True)]


def test_a_review_keeps_apart_models_that_share_a_name():
    result = review(MODELS[0], MODELS)
    together = [value for name, value in result.figures.items() if name.startswith("largest pole on")]
    assert together == [review(MODELS[0], [each]).figures[f"largest pole on {each.name}"] for each in MODELS]
    assert any(each.message.startswith("unstable on load (4)") for each in result.findings)
    assert "load (4)" in review_page(MODELS[0], MODELS, result)


def test_so_does_an_analysis():
    assert [each.name for each in analyse(MODELS[0], MODELS[1:]).models] == [
        "load",
        "load (2) (2)",
        "load (2)",
        "load (4)",
    ]
