import json
import runpy
import shutil

from studies import ROOT

from derscen.cli.examples import EXAMPLES, FIRST_COMMAND


def test_init_lists_every_example_and_the_helps_first_command(cli, tmp_path):
    guide = cli("init", tmp_path / "my demo").err
    assert set(EXAMPLES) == {path.name for path in (tmp_path / "my demo/configs").glob("*.yaml")}
    assert all(name in guide for name in EXAMPLES)
    assert guide.endswith(f"cd '{tmp_path / 'my demo'}'\n  {FIRST_COMMAND}\n")
    assert FIRST_COMMAND in " ".join(cli("--help").out.split())


def test_the_data_is_what_its_script_makes(tmp_path):
    runpy.run_path(shutil.copy(ROOT / "data/make_synthetic.py", tmp_path), run_name="__main__")
    for path in (ROOT / "data").glob("*.csv"):
        assert path.read_text(encoding="utf-8") == (tmp_path / path.name).read_text(encoding="utf-8"), (
            path.name
        )


def test_the_home_decides_from_its_state_file(cli, tmp_path):
    state = ROOT / "configs/home_state.json"
    answer = json.loads(cli("decide", ROOT / "configs/home.yaml", "--state", state, "--out", tmp_path).out)
    # In the dearest hours, a battery that is nearly full covers what the roof does not.
    order = answer["inverter"]["battery"]
    assert (order["mode"], order["grid_target_kw"], order["min_kw"]) == ("self_consume", 0, -3)
