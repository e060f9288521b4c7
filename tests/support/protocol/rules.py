"""The rules of docs/change/architecture.md, each with the edit that switches it off: old text, new text, and so on.

Each old text must stand once in `hailgrid/owners` and `schedule.py`, inside a function.
"""

_ASK = "fault := broken_promise(plan, origin, driver, travel, settings, new_orders)"
_FAULTS = [
    *("barred", "missing_tag", "no_trips_left", "no_seats", "pickup_too_far"),
    *("late_pickup", "late_dropoff", "detour_too_long", "past_end_of_shift"),
]


RULES = {
    # Booking
    "a_proposal_is_stored": (
        "self.expiries.cancel(order_id)\n        self._save(entry)",
        "self.expiries.cancel(order_id)",
    ),
    "a_restored_proposal_is_still_out": (
        'if entry.state == "waiting":\n                self._show(entry, now)',
        "self._show(entry, now)",
    ),
    "a_cancel_waits_for_the_verdict": ('if entry.state != "proposed":', "if True:"),
    "expiry_waits_for_the_verdict": (
        "self.expiries.cancel(order_id)\n        self._save(entry)",
        "self._save(entry)",
    ),
    "the_next_match_waits_for_the_verdict": (
        "self._waiting.hide(order_id, matched=matched)\n        self.expiries",
        "self._waiting.hide(order_id, matched=matched)\n"
        "        self._waiting.show(entry.ticket, now, refused=True)\n        self.expiries",
    ),
    "one_owner_writes_an_orders_records": (
        "context.send_to_shard(driver_id, Withdraw(",
        "context.output.records.append(Cancelled(closed.order_id, now, 1, requests.cancel))\n"
        "                context.send_to_shard(driver_id, Withdraw(",
    ),
    "a_trips_number_passes_with_the_order": (
        '"operator" else reopen.ticket\n',
        '"operator" else replace(reopen.ticket, trip_version=0)\n',
    ),
    "the_shard_checks_the_version": ("record.driver.version == version and why_no_orders", "why_no_orders"),
    "the_shard_checks_that_the_driver_gets_orders": (
        ' and why_no_orders(record) in (None, "no_trips_left")',
        "",
    ),
    "the_shard_checks_the_rules": (_ASK, "fault := None"),
    **{f"the_shard_refuses_{fault}": (_ASK, f"({_ASK}) not in (None, {fault!r})") for fault in _FAULTS},
    "a_policy_cannot_loosen_a_promise": (
        "        stops.append(stop)\n    return None if unplaced",
        "        stops.append(wanted)\n    return None if unplaced",
    ),
    "a_plan_starts_from_the_shards_position": (
        "self._plans.follow_position(record)\n        if self._context.backdates",
        "if self._context.backdates",
    ),
    "all_of_a_proposal_or_none": (
        "self._plans.plan_with(record, proposal.tickets, sequence, now, chosen_by=chooser)\n",
        "self._plans.plan_with(record, proposal.tickets, sequence, now, chosen_by=chooser)\n"
        "        if isinstance(trial, str) and len(proposal.tickets) > 1:\n"
        "            return self._book(record, replace(proposal, tickets=proposal.tickets[:1], plan=None), now)\n",
    ),
    "a_version_rises_with_the_stops": ("            has_new_stops\n            or ", "            "),
    "a_version_rises_with_the_terms": ("            or has_new_terms\n", ""),
    "a_position_raises_no_version": (
        "replace(old, lat=lat, lon=lon)",
        "replace(old, lat=lat, lon=lon, version=old.version + 1)",
    ),
    "new_terms_are_checked_for_seats": ("if ride_beyond := beyond_load(record):", "if ride_beyond := None:"),
    "new_terms_are_checked_for_tags": (
        "if not suits(driver, ride.ticket.order, context.settings):",
        "if False:",
    ),
    "new_terms_are_checked_for_the_shift": ("if overtime_s > max(was_s, 0.0) + TOLERANCE_S", "if False"),
    "a_new_load_is_checked": ("while ride := beyond_load(record):", "while ride := None:"),
    "orders_in_the_plan_count_as_trips": ("record.trips_begun - waiting", "record.trips_begun"),
    "a_new_destination_keeps_the_pickups_promise": (
        "pickup.by if order.ready_at > was_ready_at else sooner(old.by, pickup.by)",
        "pickup.by",
    ),
    "a_refused_order_avoids_the_driver": ("self._waiting.avoid(order_id, verdict.driver_id, now)", "pass"),
    "it_avoids_the_driver_only_for_a_while": (
        '"avoids", order_id, now + AVOID_S',
        '"avoids", order_id, now + 1e9',
    ),
    # Moves
    "the_new_shard_checks_a_moves_plan": (
        "        if isinstance(trial, str):\n            return trial\n        pickup_at = min(",
        "        pickup_at = now if isinstance(trial, str) else min(",
    ),
    "the_new_driver_is_held": ('record.pauses["move"] = PauseRecord(now + HOLD_S, order_id)', "pass"),
    "a_hold_lapses": ("PauseRecord(now + HOLD_S, order_id)", "PauseRecord(now + 1e9, order_id)"),
    "a_refused_move_ends_its_holds": (
        "context.send_to_shard(driver_id, EndHold(driver_id, order_id))",
        "pass",
    ),
    "a_rider_on_board_is_not_moved": (
        "ride = withdrawable(record, order_id)\n        if not ride or ride.ticket.attempt",
        "ride = record.rides.get(order_id)\n        if not ride or ride.ticket.attempt",
        "            if self._must_stay(record, order_id, move, now):\n",
        "            if ride.stage == 'assigned' and self._must_stay(record, order_id, move, now):\n",
    ),
    "the_zone_proposes_to_the_held_driver": (
        'if order_id in self.orders.open and entry.state == "waiting":',
        "if False:",
    ),
    "a_lapsed_hold_books_nobody": (
        'if hold and hold.order_id == proposal.held_for:\n            del record.pauses["move"]',
        'if proposal.held_for:\n            record.pauses.pop("move", None)',
    ),
    "a_swap_holds_both_before_it_releases": (
        "is_holding, record = move.held < len(transfers),",
        "is_holding, record = move.held <= len(move.released),",
        "if self.held < len(self.transfers):",
        "if self.held <= len(self.released):",
    ),
    # Late pickups
    "a_shard_keeps_what_it_released": ("record.past_rides[ride.ticket.order.order_id] = ride", "pass"),
    "a_late_pickup_holds_its_driver": (
        'if ride.stage == "disputed":\n            return',
        "if False:\n            return",
    ),
    "the_zone_recalls_the_order": (
        "context.send_to_shard(driver_id, Recall(driver_id, late))",
        "self._rule(closed, late, now, stands=True)",
    ),
    "the_first_report_of_a_pickup_stands": (
        "self._rule(closed, answer.late, now, stands=False)",
        "self._rule(closed, answer.late, now, stands=True)",
    ),
    # Cancels and repeats
    "an_order_is_remembered_for_an_hour": ("closed_at < now - MEMORY_S", "closed_at < now - 1"),
    "that_hour_starts_at_its_real_end": (
        'if closed.state != "under_way":\n            self._closing_order.append(closed)',
        "self._closing_order.append(closed)",
    ),
    "a_repeat_is_dropped": ('if known and known.state != "expected":', "if isinstance(known, OpenOrder):"),
    "a_cancel_goes_to_the_shard": (
        "context.send_to_shard(driver_id, Withdraw(driver_id, closed.order_id, requests.cancel))",
        "pass",
    ),
    "a_change_goes_to_the_shard": ("context.send_to_shard(driver_id, Amend(driver_id, change))", "pass"),
    "an_override_goes_to_the_shard": ("context.send_to_shard(driver_id, Amend(driver_id, override))", "pass"),
    "a_request_may_overtake_its_order": (
        "        if not valid_id(order_id):\n",
        "        known = self.closed.pop(order_id, None) and None\n        if not valid_id(order_id):\n",
    ),
    "a_request_may_cross_a_release": ("entry.requests = closed.requests", "entry.requests = entry.requests"),
    "an_order_too_old_to_tell_is_refused": (
        "elif order.time <= context.marks.forgotten_order_time:",
        "elif False:",
    ),
    "a_driver_is_remembered_for_an_hour": ("(SILENT_MEMORY_S if may_return else MEMORY_S)", "0"),
    "its_versions_go_on_rising": ("else context.marks.forgotten_version,", "else 0,"),
    # Guests
    "only_the_owner_proposes": ("(guests if slot in candidates.guests else at_risk", "(at_risk"),
    "a_hold_for_a_guest_lapses": ("now + GUEST_HOLD_S", "now + 1e9"),
    "the_guest_is_then_left_out": (
        'self._holds.put("guest", order_id, now + SUSPENSION_S)',
        "self._show_guest(self._guests[order_id])",
    ),
    # Positions
    "a_position_off_the_route_is_used": (
        "great_circle_m(expected.lat, expected.lon, seen.lat, seen.lon) <= near_m + travel.slack_m",
        "True",
    ),
    "copies_follow_an_idle_car": ("_TURNED_DEGREES if record.track else _MOVED_DEGREES", "1e9"),
    "an_idle_cars_zones_are_worked_out_anew": ("in_doubt = may_have_crossed or not", "in_doubt = not"),
    "a_broken_promise_is_made_no_worse": (
        "row.was_at = was_at.get((stop.order_id, stop.kind), row.was_at)",
        "row.was_at = math.inf if (stop.order_id, stop.kind) in was_at else row.was_at",
    ),
    # Traffic
    "a_model_is_sent_to_all": (
        "context.region:\n                context.send(partition, NewTraffic",
        "context.region[:1]:\n                context.send(partition, NewTraffic",
    ),
    "every_partition_stores_the_model": (
        "context.output.changed[TRAFFIC_KEY] = KnownTraffic(traffic)",
        "pass",
    ),
    # Bookings
    "a_claim_binds_the_shard": ("kept_for=kept_for(record.claims, own) if", "kept_for=None if"),
    "a_claim_lapses": ("now + LEASE_S", "now + 1e9"),
    "the_zones_hear_of_a_claim": ("resend |= driver.kept_for != before.kept_for", "pass"),
    # A job's life
    "missed_offers_make_a_driver_away": ("note_missed_offer(record, context)\n", "pass\n"),
    "a_pause_holds_its_driver": (
        "    if not pauses:\n        return None",
        '    if pauses.keys() <= {"paused"}:\n        return None',
    ),
    "an_arrival_keeps_the_order": (
        "elif has_arrived or not settings.rescue:",
        "elif not settings.rescue:",
        "if record.approach and not waits else 0.0",
        "if record.approach else 0.0",
        "if ride.arrived_at is not None and not record.silent:",
        "if False:",
    ),
    "the_gate_keeps_a_lone_rider_alone": ("if any(stop.exclusive for stop in plan) and (", "if False and ("),
    "a_plan_is_timed_through_its_via": (
        "        if stop.via:\n            drive_s =",
        "        if False:\n            drive_s =",
    ),
    # Ranks
    "a_queue_is_ordered_by_entry": (
        "insort(self._line_of(entry), (entry.since, driver_id))",
        "self._line_of(entry).insert(0, (entry.since, driver_id))",
    ),
    "a_failure_costs_the_place": (" and each.reason in _BLAMELESS", ""),
    "the_zones_hear_of_an_entry": ("is_news |= driver.rank_entry != before.rank_entry", "pass"),
    "the_places_are_counted": ("self.uncounted.add(entry.rank)", "pass"),
    # Priorities and idle drivers
    "a_higher_order_goes_first": ("self._priorities.serve(min(self._changed_at, now), now)", "pass"),
    "a_wait_is_dated_by_the_dispatcher": ("= now if is_idle and", "= record.online_time if is_idle and"),
    "work_ends_a_wait": ("(before.plan and gave_up_turn(record, before, outcomes))", "False"),
    # Beyond that section: restores, watermarks and the fleet topic
    "a_restored_zone_gets_its_copies": (
        "self._context.send(zone, messages.DriverCopy(record.driver))",
        "pass",
    ),
    "the_gate_stores_the_driver": ("# 4. Store it.\n        context.save_driver(record)", "pass"),
    "the_gate_publishes_a_new_plan": ("is_news\n            or state != told.state", "state != told.state"),
    "silence_waits_for_the_watermark": (
        "known_at = now if now < context.read_up_to else context.read_up_to",
        "known_at = now",
    ),
}
