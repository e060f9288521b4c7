"""What each state, reason and log event means. A key may hold several names, with spaces between them.

test_meanings.py fails if the source has a name that is missing here, or lacks one that is here.
"""

COMMON_FIELDS = {
    "order_id": "The order's id.",
    "driver_id": "The driver's id.",
    "time": "When it happened.",
    "lat": "The latitude.",
    "lon": "The longitude.",
    "pickup_lat": "The latitude of the pickup. Every event of an order must carry the same point.",
    "pickup_lon": "The longitude of the pickup.",
    "dropoff_lat": "The latitude of the drop-off.",
    "dropoff_lon": "The longitude of the drop-off.",
    "dest_lat": "The latitude of the driver's destination.",
    "dest_lon": "The longitude of the driver's destination.",
}
"""For the fields that need no docstring in their structs."""

TRIP_STATES = {
    "booked": "The order is for later, and no car needs to be sent yet.",
    "waiting": "The order waits for a driver.",
    "assigned": "A driver has the order, and has not yet picked it up.",
    "on_board": "The rider or the goods are in the car.",
    "completed": "The order was dropped off, or the desk finished it.",
    "cancelled": "The rider, the driver or the desk called the order off.",
    "expired": "The order found no driver in time.",
    "rejected": "The order could never be served.",
}

DRIVER_STATES = {
    "silent": "The driver used to send positions, and has said nothing for `--silent-after`.",
    "hailed": "The driver has taken a rider from the street.",
    "stalled": "The driver has lost its orders because it was not moving.",
    "away": "The driver is on duty, but has missed `--away-after` offers in a row. It may still have a plan.",
    "paused": "The driver has sent `pause`. It may still have a plan.",
    "carrying": "The driver has a rider on board.",
    "to_pickup": "The driver has a plan, and nobody on board.",
    "offline": "The driver has sent `offline`, has reached the end of its shift, or has no trips left.",
    "repositioning": "The driver is free, and is on its way to where it was advised to go.",
    "idle": "The driver is free.",
}

_FAULT = {"dispatch_fault": "Deciding raised an error. The worker's log has the traceback."}
_TIMES = {
    "bad_time": "The time is NaN, or is too large to be in seconds.",
    "dated_in_future": "The time is more than 300 s ahead. Check the sender's clock.",
}
_OFF_ROAD = {
    "pickup_too_far_from_road dropoff_too_far_from_road via_too_far_from_road": (
        "With `--roads`, that point is too far from any road."
    )
}

REASONS = {
    ("Released", "The order was taken from its driver, and waits again."): {
        "driver_declined": "The driver declined it, and is never offered it again.",
        "driver_offline": "The driver went offline.",
        "driver_hailed": "The driver took a rider from the street.",
        "not_accepted": "The driver did not accept it within `--accept-within`.",
        "driver_silent": "The driver has said nothing for `--silent-after`.",
        "driver_stalled": "The driver has come no nearer for `--stalled-after`.",
        "driver_late": "The driver would miss a deadline that another car can meet.",
        "picked_up_by_another": "A driver who had the order earlier has reported its pickup.",
        "driver_loaded": "The driver turned out to have another rider on board.",
        "reassigned": "`--reassign` has found a better car.",
        "operator": "The desk took it away, or gave it to another driver.",
        "order_changed": "The order was changed, and this driver cannot meet the new terms.",
        "driver_unsuited": "The order does not fit the terms of the driver's new `online`.",
        **_FAULT,
    },
    ("Cancelled", "The order was called off."): {
        "cancelled_by_rider": "The `cancel` gave no reason, or one that is not listed here.",
        "no_show": "The rider did not come.",
        "operator": "The desk cancelled it.",
        **_FAULT,
    },
    ("Expired", "`--expire-after` or one of the order's deadlines passed before it had a driver."): {
        "no_driver_in_reach": "No free driver was near enough.",
        "not_matched_in_time": (
            "There were drivers, but they went to other orders, or the policy held out for a better one."
        ),
        "too_few_seats": "The cars in reach were too small.",
        "past_end_of_shift": "The cars in reach would have worked past the ends of their shifts.",
        "kept_for_booking": "The cars in reach were kept for bookings.",
        "no_suitable_driver": "No driver in reach met the order's `requires` and `avoid`.",
        "declined_too_often": "More drivers declined the order than it can remember.",
        "stale_on_arrival": "Its time had passed before a worker read it. It was sent late, or the workers lag.",
        "driver_silent driver_stalled": "Its driver failed in this way, and no other car could take it over.",
        **_FAULT,
    },
    ("Rejected", "The order has fields of the right types, but can never be served."): {
        "bad_coordinates": "A point is NaN, or is not on Earth.",
        **_TIMES,
        "bad_seats bad_patience bad_lost_cost bad_priority bad_requires bad_avoid bad_via": (
            "That field is NaN, or is outside its [limit](../run/limits.md)."
        ),
        "bad_price": "`price`, `willing_to_pay` or `surge` is NaN, or is outside its limit.",
        "bad_pickup_after": "`pickup_after` is NaN, or is more than 30 days after the order.",
        "bad_deadline": "`pickup_by` or `dropoff_by` is before the order's `time` or `pickup_after`, or is no time.",
        "outside_service_area": "The pickup is in none of the service areas of `--areas`.",
        **_OFF_ROAD,
        "dropoff_by_too_soon": "Even the direct ride would arrive after `dropoff_by`.",
        "price_too_high": "The tariff asks more than `willing_to_pay`.",
        "no_driver_at_once": "The policy lets no order wait, and no driver suited this one.",
        **_FAULT,
    },
    (
        "Dead letters",
        "These are the values of a dead letter's `cause`. An `assign` that its driver cannot take becomes"
        " a dead letter too, "
        "with one of the [refusals](#refused) as its cause.",
    ): {
        "undecodable": "The record is empty, is neither msgpack nor JSON, or is not a map.",
        "too_large too_deep": "The record is past a [limit](../run/limits.md) of size or of nesting.",
        "unknown_version": "`v` is not 1.",
        "unknown_type": "`type` is unknown, or the event is on the wrong one of the two input topics.",
        "missing_field bad_field bad_id": "A field is absent or has the wrong type, or an id is empty or too long.",
        **_TIMES,
        (
            "bad_coordinates bad_destination bad_seats bad_max_trips bad_min_share bad_cost_per_km bad_speed_factor "
            "bad_tags bad_end_time bad_until"
        ): "That field of a driver's event, or of a request about an order, cannot be true.",
        "nothing_to_change": "A `change` names neither a destination nor a time.",
        "bad_pickup_after dropoff_too_far_from_road": (
            "A `change` has a time or a destination that an order could not have."
        ),
        "bad_action bad_driver_id": "An `override` has an unknown action, or is an `assign` with no valid `driver_id`.",
        "not_assigned on_board order_ended": "The order's state rules the `override` out.",
        "booked_for_later": "An `assign` came too early for a booking, in a cluster that keeps no cars for bookings.",
        "superseded": "An `override` with a later `time` stands.",
        "unknown_order": "The order of an `override` has not come within an hour.",
        "order_has_moved": "The order left its driver while the `override` was on its way. Send it again.",
        "picked_up_by_another": "Another driver reported this pickup first.",
        "too_old_to_tell_from_a_repeat": "The order is no newer than orders whose ids have been forgotten.",
        "unknown_run": "The event has a `run` that is not in progress.",
        "input_lost": "Kafka deleted records before a worker read them. `detail` gives their offsets.",
        "dispatch_fault": "Deciding on an event, an internal message or a stored fact raised the error in `detail`.",
    },
    (
        "Refused",
        "A driver cannot be given an order. After a policy's choice, the order is matched again, and the "
        "refusal is only counted in "
        "`hailgrid_refused_proposals_total`. After the desk's choice, the desk is told.",
    ): {
        "stale_version": "Another zone got the driver first, or the driver has changed.",
        "unknown_driver": "No driver has this id.",
        "driver_offline driver_silent driver_away driver_paused": "The driver is in that [state](#states-of-a-driver).",
        "driver_busy": "The driver has a street hail or an open-ended ride, or is held while another order is settled.",
        "declined": "The driver has declined this order.",
        "barred": "The driver has declined this order, or is in its `avoid`.",
        "missing_tag": "The car lacks a tag that the order requires.",
        "no_trips_left": "The order would take the driver past its `max_trips`.",
        "no_seats": "The car would be too full at some stop.",
        "not_alone": "An order that must ride alone would share the car, or a stop would follow an open-ended ride.",
        "pickup_too_far": "The drive to the pickup is longer than `--max-pickup`.",
        "late_pickup": "A pickup would be after its `pickup_by`, or past `--max-wait`.",
        "late_dropoff": "A drop-off would be after its `dropoff_by`, or a rider on board would pass the detour limit.",
        "detour_too_long": "A ride would be longer than `--max-detour` times the direct one.",
        "past_end_of_shift": "The driver would finish, or reach its destination, after its `end_time`.",
        "plan_full": "The plan would have more than 40 stops.",
        "record_full": "The driver's orders would take too many bytes to store.",
        **_OFF_ROAD,
        "id_already_in_plan": "The driver already has an order with this id.",
        "malformed_plan": "The policy gave a sequence of stops that does not fit the driver's plan.",
        "hold_lapsed": (
            "A move between drivers took too long, as when a worker reads a backlog. The desk can send it "
            "again."
        ),
        "order_kept": "A move failed because the present driver has the rider, or is no longer failing the order.",
        "driver_quiet": "The car that would rescue an order from a silent driver has been quiet itself.",
        "not_sooner": "The new car would not reach the pickup as soon as the move requires.",
        "move_too_late": "The move would delay the pickup by more than `--move-delay`.",
        "move_too_large": "The move's orders and plans do not fit in one message.",
    },
    (
        "Ignored",
        "The event is well formed, but all or part of it changes nothing. It is only counted, in "
        "`hailgrid_ignored_events_total`.",
    ): {
        "repeated_order repeated_override repeated_arrival": "The same event has come before.",
        (
            "repeated_or_late_online repeated_or_late_offline repeated_or_late_hailed repeated_or_late_pause "
            "repeated_or_late_change late_position"
        ): "The event is no newer than what is already known.",
        "cancel_of_finished_order change_of_finished_order": "The order has ended.",
        "cancel_after_pickup_or_release": "The rider is on board, or the order had just left this driver.",
        "change_after_dropoff_or_release": "The ride is over, or the order had just left this driver.",
        "unknown_driver": "The driver has sent no `online`, or has been forgotten.",
        "driver_record_lost": (
            "Kafka lost a driver's record on its way between cities. The driver must send `online` again."
        ),
        "driver_too_far_from_road": "The driver came online too far from any road, and gets no orders there.",
        "impossible_position": "The car cannot have come so far since its last position.",
        "bad_bearing bad_fare bad_distance": (
            "That reading cannot be true, and is left out. The rest of the event stands."
        ),
        "stop_not_in_plan accept_not_in_plan arrival_not_in_plan decline_not_in_plan": (
            "The driver reported on an order that it does not have, or repeated a report."
        ),
        "arrival_lapsed": (
            "An `arrived` was taken back, because the car was seen far from the pickup or has waited an hour."
        ),
        "arrival_not_believed": (
            "After such a lapse, another `arrived` came from a car that is not seen near the pickup."
        ),
        "leg_parked leg_impossible leg_in_other_region": (
            "A drive was not used to learn traffic, because the car was parked, could not have made it, or "
            "began it in another city."
        ),
        "leg_too_slow leg_too_fast": "A drive was too far from its expected time to be learnt from.",
        "tick_of_ended_run": "A step of a replay's clock came after the replay had ended.",
        **_FAULT,
    },
}
"""The reasons of each kind, by a title and an introduction."""

SET_ASIDE = {
    "step": (
        "A batch of events raised. They are tried again one by one, so an error that does not repeat "
        "costs nothing."
    ),
    "event": (
        "The event becomes a dead letter, and an `order` is also rejected. A `cancel` still ends a "
        "waiting order, and an "
        "`offline` still takes its driver off duty."
    ),
    "message": "A message between partitions becomes a dead letter, and whoever waits for its answer gets a refusal.",
    "order": "A waiting order, or one that has failed with two drivers, expires.",
    "driver": (
        "A driver is taken off duty until its next `online`, and the orders that it has yet to pick up "
        "are released. If it "
        "raises again while off duty, it is forgotten, and its riders' trips end as inferred."
    ),
    "fact": "Another stored fact, such as a zone's history, is deleted.",
    "policy": "The zone matches by `nearest`, with no moves and no repositioning, until it tries its policy again.",
    "unexplained": "No cause was found. The partition stops deciding for a second.",
}

LOG_EVENTS = {
    "cluster joining assigned running stopping": (
        "A worker's ordinary course. `running` says which partitions were restored, and how long that took."
    ),
    "flags_superseded": (
        "The worker was given values that `hailgrid set` has replaced, and goes by the cluster's record."
    ),
    "other_release": "The worker waits for the workers of an incompatible release to stop.",
    "settings_refused": "The worker could not load the settings that `hailgrid set` proposed.",
    "partitions_lost": "A transaction or a takeover failed, with this `cause`. The worker joins the group again.",
    "topic_warning": "Something is amiss with the topics, and `detail` has the remedy.",
    "dispatching_without_trips dispatching_without_fleet": "That topic cannot be written, for this `cause`.",
    "trips_resumed fleet_resumed": "That topic can be written again.",
    "dispatch_fault": (
        "Deciding raised an error. The line has what was `set_aside`, its ids, the `offsets` and a "
        "`traceback`."
    ),
    "trying_again": "After such an error, a zone tries its policy or its copies of drivers again.",
    "catching_up caught_up": "A partition stops deciding in order to read a backlog, or has finished reading it.",
    "clock_skew clocks_agree": "This machine's clock differs from the broker's by `skew_s`, or agrees with it again.",
    "clock_set": "The worker had to make its own clock jump.",
    "sign_in_failed signed_in": "Kafka refuses the sign-in for this `cause`, or accepts it again.",
    "pause_expired": "A `repartition` or a `set` did not finish, and the workers have resumed as they were.",
    "run_dropped run_failed": "A replay's state was dropped, or the replay raised an error.",
    "input_lost": "Kafka deleted records before a worker read them.",
    "control_unread": "The cluster's record cannot be read just now.",
    "crashed": "The worker met an unexpected error, and exits with status 1.",
    "kafka_away kafka_ready database_away database_ready": "The service has lost that part, or has reached it.",
    "records_lost": "Kafka deleted records before any copy of the service had stored them.",
    "unreadable_record unstorable_record": "The service skipped a record that it could not decode, or could not store.",
    "request_failed map_failed": "A request to the service, or its live map, raised an error.",
}
