// The steps that the desk's actions on an order ask for. Each is a `box`, and may take a `tap` on the map.
// `act(name, body, words)` sends a request, and `back` closes the step.

import { button, element } from "/map/dom.js";
import { Rows } from "/map/rows.js";
import { inUnits, pointOf } from "/map/view.js";
import { kilometres } from "../shared/amounts.js";
import { detailsOf, wantedAt } from "./labels.js";
import { driverLine, firstOf } from "./lines.js";
import { confirmation, form, input, labelled, timeField } from "./parts.js";
import { PlaceField } from "./place_field.js";

const MAX_DRIVERS = 20;

const buttons = (text, back) =>
  element("div", "buttons", element("button", "primary", text), button("Back", back, "plain"));

/** Free cars come first, the nearest in a straight line at the top. */
export function assignStep({ board, map }, order, act, back) {
  const pickup = pointOf(inUnits(order.pickup_lat, order.pickup_lon));
  const metresPerUnit = Math.cos((order.pickup_lat * Math.PI) / 180);
  const verb = order.state === "booked" ? "Reserved for" : "Assigned to";
  const assign = (id) => act("assign", { driver_id: id }, `${verb} ${id}.`);
  const list = element("ul", "rows");
  const rows = new Rows(list, ({ thing }) => assign(thing.id));

  const offer = () => {
    const wanted = field.value.trim().toLowerCase();
    const near = [...board.drivers.values()]
      .filter(({ driver_id: id, state }) => (wanted ? id.toLowerCase().includes(wanted) : state !== "offline"))
      .filter((driver) => driver.driver_id !== order.driver_id)
      .map((driver) => {
        const { x, y } = map.traffic.cars.get(driver.driver_id) ?? pointOf(inUnits(driver.lat, driver.lon));
        const metres = Math.hypot(x - pickup.x, y - pickup.y) * metresPerUnit;
        return { driver, metres, turn: driver.takes_orders ? Math.sign(driver.plan.length) : 2 };
      });
    const first = firstOf(near, MAX_DRIVERS, (one, other) => one.turn - other.turn || one.metres - other.metres);
    rows.letGo();
    rows.show(
      first.map(({ driver, metres }) =>
        driverLine(driver, board, { title: `${driver.driver_id} · ${kilometres(metres)}` }),
      ),
    );
  };
  const field = input({ required: true, placeholder: "Type an id, or choose below", oninput: offer });
  offer();
  return {
    box: form("stack step", () => assign(field.value.trim()), labelled("Driver", field), list, buttons("Assign", back)),
    hint: "Choose a car here, or in the list",
    tap: (_degrees, thing) => {
      if (thing?.kind !== "driver") return;
      field.value = thing.id;
      offer();
    },
  };
}

/** Only what was altered is sent. */
export function changeStep(desk, order, act, back, onPoint) {
  const place = new PlaceField(desk, "New drop-off", (reveal) => onPoint(place.place, reveal));
  const time = timeField(order.pickup_after ? wantedAt(order) : null);
  const timeBefore = time.seconds();
  Object.assign(time.field, { required: false });
  time.box.hidden = order.state === "on_board";
  const details = detailsOf(order);
  const rider = {
    name: input({ maxLength: 200, value: details.name ?? "" }),
    phone: input({ type: "tel", maxLength: 50, value: details.phone ?? "" }),
    note: element("textarea", { rows: 2, maxLength: 800, value: details.note ?? "" }),
  };

  const send = () => {
    if (place.field.value.trim() && !place.point) return place.demand();
    const said = Object.fromEntries(Object.entries(rider).map(([name, field]) => [name, field.value.trim()]));
    const all = Object.entries({ ...details, ...said, ...(place.point && { dropoff_address: place.address }) });
    const isReworded = !order.erased && all.some(([name, value]) => (value ?? "") !== (details[name] ?? ""));
    const body = {
      dropoff_lat: place.point?.[0],
      dropoff_lon: place.point?.[1],
      pickup_after: time.seconds() === timeBefore ? undefined : (time.seconds() ?? desk.board.now),
      details: isReworded ? Object.fromEntries(all.filter(([, value]) => value)) : undefined,
    };
    return Object.values(body).every((value) => value === undefined) ? back() : act("change", body, "Changed.");
  };
  const ofRider = order.erased
    ? []
    : [
        element("div", "pair", labelled("Name", rider.name), labelled("Phone", rider.phone)),
        labelled("Note for the driver", rider.note),
      ];
  return {
    box: form("stack step", send, place.box, time.box, ...ofRider, buttons("Save", back)),
    hint: "Choose the new drop-off on the map",
    tap: (degrees) => place.tap(degrees),
  };
}

export function cancelStep(_desk, _order, act, back) {
  const cancel = (reason) => () => act("cancel", { reason }, "Cancelled.");
  const answers = {
    "Rider cancelled": cancel("cancelled_by_rider"),
    "No-show": cancel("no_show"),
    "Desk's decision": cancel("operator"),
  };
  return { box: confirmation("Why is it called off? This cannot be undone.", answers, back) };
}

export function finishStep(_desk, _order, act, back) {
  const answers = { "Finish the trip": () => act("finish", undefined, "Finished.") };
  return { box: confirmation("This closes the trip as completed, and frees its driver.", answers, back) };
}
