"""How the dashboard connects to a CSE, subscribes and recovers, in Chromium."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

from playwright.sync_api import expect

from harness import wait_for
from harness.dashboard import card, open_device, page_without_worker, row, state, value
from harness.process import LOOPBACK

pytest_plugins = ["harness.dashboard_fixtures"]

CORS = {"http.cors": {"enable": "true"}}


def test_the_connection_form(dashboard_url, tabs, cse):
    page = tabs.new_page()
    page.goto(f"{dashboard_url}?cse=http://localhost:{cse.port}/{cse.base}&originator=Cnobody")
    address = page.get_by_label("CSE address")
    expect(address).to_have_value(re.compile("localhost"))  # another host: it asks first

    address.fill(f"http://{LOOPBACK}:{cse.port}")
    address.press("Enter")
    expect(page.get_by_text("Give a URL that ends in the CSE's name")).to_be_visible()
    address.fill(cse.url)
    address.press("Enter")
    expect(page.get_by_text("No devices yet")).to_be_visible()
    page.goto(dashboard_url)
    expect(page.get_by_text(f"Cnobody on {cse.base}")).to_be_visible()


def test_a_late_answer_does_not_replace_a_newer_value(make_plant, tabs):
    plant = make_plant()
    page = plant.open(page=page_without_worker(tabs))
    held = []

    def hold_the_answer(route):
        if route.request.method == "GET":
            held.append((route, route.fetch()))
        else:
            route.continue_()

    page.route("**/boiler/control", hold_the_answer)
    open_device(page)
    route, answer = wait_for(lambda: page.title() and held)[0]
    plant.slaves.set_point(1, "control/pressure", 301)
    expect(value(page, "control/pressure")).to_have_text("301")
    with page.expect_request_finished(lambda request: request == route.request):
        route.fulfill(response=answer)
    plant.slaves.set_point(1, "readings/temperature", 3.5)
    expect(value(page, "readings/temperature")).to_have_text("3.5 °C")
    assert value(page, "control/pressure").text_content() == "301"


def test_two_browsers_work_at_once_and_leave_nothing(make_plant, tabs):
    plant = make_plant()
    first = plant.visit()
    wrong_clock = page_without_worker(tabs)
    wrong_clock.add_init_script("const now = Date.now; Date.now = () => now() - 864e5")
    second = plant.visit(page=wrong_clock)
    wait_for(lambda: len(plant.subscriptions()) == 8, "each to follow the device and its modules")
    for pressure in (101, 102, 103):
        plant.slaves.set_point(1, "control/pressure", pressure)
        for page in (first, second):
            expect(value(page, "control/pressure")).to_have_text(str(pressure))
    expect(state(second)).to_have_text("Online")

    # What a browser that crashes would leave behind expires soon, whatever its clock says.
    admin = plant.cse.admin
    names = {admin.get(address)["nu"][0] for address in plant.subscriptions()} - {plant.operator}
    assert len(names) == 2
    for address in [*plant.subscriptions(), *names]:
        expiry = datetime.strptime(admin.get(address)["et"][:15], "%Y%m%dT%H%M%S")
        assert timedelta() < expiry.replace(tzinfo=UTC) - datetime.now(UTC) < timedelta(minutes=4)

    for name in names:
        assert admin.get(f"{name}/channel")["et"] > str(datetime.now(UTC).year + 1)

    first.close(run_before_unload=True)
    wait_for(lambda: len(plant.subscriptions()) == 4, "the closed tab's to go")
    plant.slaves.set_point(1, "control/pressure", 104)
    expect(value(second, "control/pressure")).to_have_text("104")
    second.goto("about:blank")
    wait_for(lambda: not plant.subscriptions() and not any(map(admin.get, names)), "the rest to go")


def test_it_recovers_when_acme_has_miscounted_subscriptions(make_plant, make_cse, tabs):
    plant = make_plant(on=make_cse(plugins=False, settings=CORS))
    admin, module = plant.cse.admin, plant.gateway.path("boiler", "control")
    wait_for(lambda: "pressure" in admin.get(module))
    names = [f"lost{n}" for n in range(len(admin.discover(module, "ty=23&lvl=1")) + 1)]

    def subscribe(name, target):
        assert admin.create(module, 23, {"m2m:sub": {"rn": name, "nu": [target]}}).ok

    # ACME forgets to count those that are made while it verifies another.
    slow = plant.cse.ae(f"{plant.guest}-slow")
    assert slow.create(slow.originator, 15, {"m2m:pch": {"rn": "channel"}}).ok
    channel = f"{slow.originator}/channel/pcu"
    with ThreadPoolExecutor() as pool:
        verified = pool.submit(subscribe, "slow", slow.originator)
        request = slow.retrieve(channel).content
        for name in names:
            subscribe(name, admin.originator)
        answer = {"rqi": request["rqi"], "rsc": 2000, "rvi": "4", "to": request["fr"]}
        slow.request("POST", channel, {"m2m:rsp": answer})
        verified.result()
    for name in ["slow", *names]:
        assert admin.delete(f"{module}/{name}").ok

    # The page reads the module once it has subscribed, and only a change after that is missed.
    page = page_without_worker(tabs)
    with page.expect_request_finished(lambda r: r.method == "GET" and r.url.endswith(module)):
        plant.visit(page=page)
    wait_for(lambda: len(plant.subscriptions()) == 4, "the device and its modules to be followed")
    plant.slaves.set_point(1, "control/pressure", 201)
    admin.wait_for_values(module, {"pressure": 201})
    page.evaluate("() => { const now = Date.now; Date.now = () => now() + 31_000; }")
    expect(value(page, "control/pressure")).to_have_text("201")

    def is_complete(address):
        """Until the page has named its inbox, the creation could still undo a reading."""
        return address.startswith(module) and "-tab-" in str(admin.get(address).get("nu"))

    wait_for(lambda: sum(map(is_complete, plant.subscriptions())) == 2, "a spare")
    plant.slaves.set_point(1, "control/pressure", 202)
    expect(value(page, "control/pressure")).to_have_text("202")


def test_it_works_through_an_in_cse_and_outlives_a_restart(make_plant, make_cse):
    above = make_cse(kind="in", settings=CORS)
    below = make_cse(registrar=above, settings=CORS)
    plant = make_plant(on=below, above=above, heartbeat="2s")
    plant.slaves.set(1, "coil", 0, 0)
    near, far = plant.visit(), plant.visit(cse=above.url, mn=below.id)
    row(far, "control/pump").get_by_role("switch").click()
    pump = row(near, "control/pump").get_by_role("switch")
    expect(pump).to_be_checked()
    assert plant.slaves.get(1, "coil", 0) == [1]

    below.kill()
    expect(near.get_by_role("alert")).to_contain_text(f"No connection to the CSE at {below.url}")
    expect(card(near, "Control")).to_contain_text("stale")
    expect(pump).to_be_disabled()
    expect(far.get_by_role("alert")).to_contain_text("The CSE id-mn cannot be followed")

    plant.slaves.set_point(1, "control/pressure", 777)
    below.start()
    plant.wait_for_readings("boiler")
    for page in (near, far):
        expect(value(page, "control/pressure")).to_have_text("777")
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(state(page)).to_have_text("Online")
    assert len(plant.slaves.writes()) == 1


def test_another_aes_device_neither_hides_ours_nor_reaches_it(make_plant, stranger):
    plant = make_plant()
    ours = plant.cse.admin.retrieve(plant.gateway.path("boiler"))
    description = json.loads(ours.content["deviceDescription"])
    description["modules"][1]["name"] = f"../../{plant.gateway.path('boiler', 'control')}"
    everything = {"acor": [stranger.originator], "acop": 63}
    for name, operations in (("closed", 32), ("sly", 63)):
        rules = {"acr": [everything, {"acor": [plant.operator], "acop": operations}]}
        policy = {"pv": rules, "pvs": {"acr": [everything]}}
        made = stranger.create(stranger.originator, 1, {"m2m:acp": policy})
        fake = {"rn": name, "cnd": ours.content["cnd"], "lbl": ["sdt:device"]}
        fake |= {"acpi": [made.content["ri"]], "deviceDescription": json.dumps(description)}
        assert stranger.create(stranger.originator, 28, {ours.key: fake}).ok

    page = plant.open()
    expect(page.get_by_role("article", name="closed")).to_contain_text("does not let this page")
    expect(page.get_by_role("article", name="boiler")).to_contain_text("Online")
    open_device(page, "sly")
    expect(card(page, "Readings")).to_be_visible()
    expect(page.locator(".module")).to_have_count(1)
