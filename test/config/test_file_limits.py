import numpy as np
import pytest

from cadp_ros.config import learned_state
from cadp_ros.config.files import ParameterFile
from cadp_ros.config.parameters import CONTROLLER
from cadp_ros.errors import InputError


def doubling(first, form):
    return f"a0: &a0 {first}\n" + "".join(
        f"a{k + 1}: &a{k + 1} {form.replace('@', f'*a{k}')}\n" for k in range(40)
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: "a: [" + "1.5, " * 2_000_000 + "]", "limit of 8 MB"),
        (lambda: "a: " + "[" * 600 + "]" * 600, "limit of 32 levels"),
        (lambda: "a: " + "{b: " * 200_000, "limit of 32 levels"),
        (lambda: "".join(f"{' ' * k}a:\n" for k in range(99)), "limit of 32 levels"),
        (lambda: doubling("[1]", "[@]"), "limit of 32 levels"),
        (lambda: doubling("[1]", "[@, @, @, @]"), "limit of 500,000 values"),
        (lambda: doubling("{b: 1}", "{<<: [@, @, @, @]}"), "limit of 500,000 values"),
        (lambda: doubling("x" * 50_000, "[@, @]"), "or 8 MB"),
        (lambda: "a: &a [*a]", "refers to itself"),
    ],
)
def test_a_parameter_file_past_a_limit_is_refused_by_its_name(tmp_path, make, words):
    (tmp_path / "robot.yaml").write_text(make())
    with pytest.raises(InputError, match=f"robot.yaml: .*{words}"):
        ParameterFile(tmp_path / "robot.yaml")


def test_the_matrices_of_64_states_are_within_the_limits(tmp_path):
    matrix = np.random.default_rng(0).normal(size=64 * 64).tolist()
    keys = "design.A", "initial.P", "cost.Q", *(f"safety.{name}" for name in "ABGMT")
    body = "".join(f"    {key}: {matrix}\n" for key in keys)
    (tmp_path / "robot.yaml").write_text(f"cadp_controller:\n  ros__parameters:\n{body}")
    found = ParameterFile(tmp_path / "robot.yaml").keys(CONTROLLER)
    assert all(list(map(float, found[key])) == matrix for key in keys)


def test_learned_state_past_a_limit_is_refused(tmp_path):
    path = tmp_path / "learned.json"
    path.write_text('{"a\\"]]": ' + "[" * 32 + "]" * 32 + "}")
    with pytest.raises(InputError, match="limit of 32 levels"):
        learned_state.load(path, None, None)
    with path.open("wb") as stream:
        stream.truncate(64_000_001)
    with pytest.raises(InputError, match="limit of 64 MB"):
        learned_state.load(path, None, None)
