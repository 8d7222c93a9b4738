"""What `export acme` declares, tried on ACME itself."""

import json

import pytest

from harness import ROOT, Cse, acme_declarations

FLEX_CONTAINER = 28
SHIPPED = sorted((ROOT / "sdt/profiles").glob("*.json"))
SAMPLES = {"boolean": (True, False), "integer": (1, 2), "float": (1.5, 2), "string": ("a", "b")}

# Names that mean something to a CSE elsewhere, but that a profile may use.
BORROWED_NAMES = ["con", "nu", "pv", "to", "fr", "op", "rsc", "rqi", "lvl", "poa", "api"]
BORROWED_NAMES += ["dbg", "pc", "type", "name", "dict", "get", "update", "1st", "a.b-c", "unit"]


def profile(module, points):
    placed = [{"reference": 40001 + 8 * n, **point} for n, point in enumerate(points)]
    return {"modules": [{"name": module, "dataPoints": placed}]}


PROFILES = {
    "kinds": profile(
        "m",
        [
            {"name": "value", "type": "uint64"},
            {"name": "real", "type": "float64"},
            {"name": "text", "type": "string", "length": 8},
        ],
    ),
    "other": profile("m", [{"name": "value", "type": "bool"}]),
    "names": profile("m", [{"name": name} for name in BORROWED_NAMES]),
    "inst": profile("mInst", [{"name": "value"}]),
    "annc": profile("mAnnc", [{"name": "value"}]),
    "2nd": profile("1.x-y", [{"name": "value"}]),
}


@pytest.fixture(scope="module")
def declared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("profiles")
    for name, content in PROFILES.items():
        (folder / f"{name}.json").write_text(json.dumps(content))
    return acme_declarations([*SHIPPED, *sorted(folder.iterdir())])


@pytest.fixture(scope="module")
def admin(tmp_path_factory, declared):
    with Cse(tmp_path_factory.mktemp("cse"), declared) as cse:
        yield cse.start().admin


def create(admin, key, name, attributes):
    response = admin.create("", FLEX_CONTAINER, {key: {"rn": name, **attributes}})
    assert response.ok, (key, response)


def test_every_declared_type_can_be_created_and_updated(admin, declared):
    samples = {
        **SAMPLES,
        "list": ([], ["a"]),
        "timestamp": ("20260101T000000", "20260102T030405,5"),
    }
    ours = [entry for entry in json.loads(declared) if "cnd" in entry]
    assert len(ours) > 50
    for number, entry in enumerate(ours):
        first, second = (
            {attribute["sname"]: samples[attribute["type"]][n] for attribute in entry["attributes"]}
            for n in (0, 1)
        )
        create(admin, entry["type"], f"t{number}", {"cnd": entry["cnd"], **first})
        assert first.items() <= admin.get(f"t{number}").items()
        assert admin.update(f"t{number}", {entry["type"]: second}).ok, entry["type"]
        assert second.items() <= admin.get(f"t{number}").items()


@pytest.mark.parametrize(
    ("key", "name", "values"),
    [
        ("cod:bat", "battery", {"lvl": 70, "chaVe": 13.3, "charg": True}),
        ("cod:binSh", "binarySwitch", {"state": True}),
        ("cod:eneCn", "energyConsumption", {"abECn": 12, "volte": 230.2}),
        ("cod:relHy", "relativeHumidity", {"relHy": 54.6}),
        ("cod:tempe", "temperature", {"curT0": -20.5}),
    ],
)
def test_a_standard_class_gains_nodn_properties(admin, key, name, values):
    values = {**values, "nodnProperties": "{}", "dgt": "20260101T000000"}
    create(admin, key, name, {"cnd": f"org.onem2m.common.moduleclass.{name}", **values})
    assert values.items() <= admin.write(name, values).content.items()


def test_the_cse_takes_every_form_of_value_that_the_codec_does(admin):
    """The slave is written before the CSE validates, so it must refuse none of them."""
    create(admin, "mb:kinds.m", "forms", {"cnd": "org.modbus-ipe.moduleclass.kinds.m"})
    forms = {
        "value": ["0", "-0", "18446744073709551615", "-9223372036854775808", "1" + "0" * 59],
        "real": ["12", "-0.0", "1E+2", "1e-999", "1.7976931348623157e308", "0." + "3" * 200],
        "text": ['""', '"é😀"', '"\\u0001"', '"// a # b"', '"/* a */ ;;"', '"${a}"', '"#\\u005c"'],
    }
    for attribute, texts in forms.items():
        for text in texts:
            assert admin.update("forms", f'{{"mb:kinds.m":{{"{attribute}":{text}}}}}').ok, text
            assert admin.get("forms")[attribute] == json.loads(text)
