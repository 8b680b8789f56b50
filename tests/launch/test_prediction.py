import pytest

from support import TENTH, command, command_json, figures


@pytest.mark.parametrize("pattern", ["full-rate", "reduced-rate"])
def test_a_prediction_is_within_a_tenth_of_monte_carlo(pattern):
    predicted = command_json("predict", "imm-inside", "--set", f"centres.fc.pattern={pattern}")[
        "estimators"
    ]
    simulated = figures(changes={"centres.fc.pattern": pattern, "centres.fc.rules": "inside"})
    assert list(predicted) == ["t1", "t2", "centralized", "fc.inside"]
    for name, errors in predicted.items():
        assert errors == pytest.approx({key: simulated[name][key] for key in errors}, rel=TENTH)


@pytest.mark.parametrize(
    ("scenario", "reason"), [("lossy-link", "faults"), ("imm-manoeuvre", "own Markov model")]
)
def test_what_cannot_be_predicted_is_refused(scenario, reason):
    done = command("predict", scenario)
    assert (done.returncode, reason in done.stderr) == (2, True)
