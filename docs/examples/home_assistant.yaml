# A Home Assistant package for `derscen serve configs/new_home.yaml`.
# docs/how-to/connect-home-assistant.md explains it.
# Change the two parts marked CHANGE, and add these lines to secrets.yaml:
#   derscen_url: http://127.0.0.1:8040
#   derscen_authorization: Bearer YOUR_TOKEN

automation:
  - id: derscen_post_powers
    alias: derscen post powers
    variables: &settings
      # ---- CHANGE 1 of 2: your sensors and your battery ----
      load_sensor: sensor.house_load_power  # W or kW, without the battery and before solar is taken off
      solar_sensor: sensor.solar_power  # W or kW
      battery_sensor: sensor.battery_level  # per cent
      price_entities: &price_entities  # Octopus Energy's two rate events, or Nord Pool's one sensor
        - event.electricity_current_day_rates
        - event.electricity_next_day_rates
      battery_kw: 3  # the battery's power_kw in derscen's config, for the fallback
      # ---- end of change 1 ----
      service_url: !secret derscen_url
    triggers:
      - {trigger: time_pattern, seconds: 30}
    actions:
      - repeat:
          for_each:
            - {key: portfolio.demand.history, sensor: "{{ load_sensor }}"}
            - {key: portfolio.solar.roof.history, sensor: "{{ solar_sensor }}"}
          sequence:
            - variables:
                reading: "{{ states(repeat.item.sensor) }}"
                per_kw: "{{ {'W': 1000, 'kW': 1}.get(state_attr(repeat.item.sensor, 'unit_of_measurement')) }}"
            - if: "{{ is_number(reading) and is_number(per_kw) }}"
              then:
                - action: rest_command.derscen
                  continue_on_error: true
                  data:
                    url: "{{ service_url }}/series/{{ repeat.item.key }}"
                    body: "{{ {utcnow().isoformat(timespec='seconds'): reading | float / per_kw} }}"

  - id: derscen_post_prices
    alias: derscen post prices
    mode: queued
    variables: *settings
    triggers:
      - {trigger: homeassistant, event: start}
      - {trigger: state, entity_id: *price_entities}
      # The service may have been down when they changed.
      - {trigger: time_pattern, minutes: /10, seconds: 45}
    actions:
      - variables:
          prices: >-
            {% set found = namespace(pairs=[]) %}
            {% for entity in price_entities %}
              {% set divisor = (100 if state_attr(entity, 'price_in_cents') else 1)
                   * {'MWh': 1000, 'Wh': 0.001}.get(state_attr(entity, 'unit'), 1) %}
              {% for name in ['rates', 'raw_today', 'raw_tomorrow'] %}
                {% for slot in state_attr(entity, name) or [] %}
                  {% set price = slot.get('value_inc_vat', slot.get('value')) %}
                  {% if is_number(price) %}
                    {% set start = slot.start | as_timestamp | timestamp_utc %}
                    {% set found.pairs = found.pairs + [(start, price | float / divisor)] %}
                  {% endif %}
                {% endfor %}
              {% endfor %}
            {% endfor %}
            {{ dict(found.pairs) }}
      - condition: "{{ prices | count > 0 }}"
      - action: rest_command.derscen
        data:
          url: "{{ service_url }}/series/portfolio.grid.import_price"
          body: "{{ prices }}"

  # An order ends with its period, so this asks as each period begins, and each minute while it has no order.
  - id: derscen_decide
    alias: derscen decide
    variables: *settings
    triggers:
      - {trigger: time_pattern, seconds: 0}
    conditions: "{{ now().timestamp() >= state_attr('input_datetime.derscen_valid_until', 'timestamp') }}"
    actions:
      - action: rest_command.derscen
        continue_on_error: true
        response_variable: reply
        data:
          url: "{{ service_url }}/decide"
          body:
            # With "now", a service whose clock is a second behind would answer for the period just ended.
            time: "{{ utcnow().isoformat(timespec='seconds') }}"
            storage_kwh:
              battery: "{{ states(battery_sensor) ~ '%' if is_number(states(battery_sensor)) else none }}"
      - variables:
          answer: "{{ reply.content if reply is defined and reply.content is mapping else {} }}"
          order: "{{ answer.get('inverter', {}).get('battery') }}"
          until: "{{ as_timestamp(answer.get('valid_until'), 0) }}"
          has_order: "{{ order is mapping and reply.status == 200 and until > now().timestamp() }}"
          notes: >-
            {% if has_order %} {{ answer.warnings }}
            {% else %} {{ [
              'The battery is left to self-consumption, because the service '
              ~ ('gave no order (status %d).' % reply.status if reply is defined else 'did not answer.')
            ] + answer.get('problems', []) }}
            {% endif %}
      - if: "{{ notes | count > 0 }}"
        then:
          - action: persistent_notification.create
            data: {notification_id: derscen, title: derscen, message: "{{ notes | join('\n\n') }}"}
        else:
          - action: persistent_notification.dismiss
            data: {notification_id: derscen}
      - if: "{{ has_order }}"
        then:
          - action: input_boolean.turn_off
            target: {entity_id: input_boolean.derscen_fallback}
          - action: script.derscen_apply_order
            data: "{{ order }}"
          # Last, so that an order that the inverter did not take is tried again.
          - action: input_datetime.set_datetime
            target: {entity_id: input_datetime.derscen_valid_until}
            data: {timestamp: "{{ until }}"}
        else: &fall_back
          # Once only, since some inverters write each setting to flash memory.
          - condition: "{{ is_state('input_boolean.derscen_fallback', 'off') }}"
          - action: script.derscen_apply_order
            data: {mode: self_consume, grid_target_kw: 0, min_kw: "{{ -battery_kw }}", max_kw: "{{ battery_kw }}"}
          - action: input_boolean.turn_on
            target: {entity_id: input_boolean.derscen_fallback}

  # Nothing would end a forced charge while Home Assistant is off.
  - id: derscen_let_go
    alias: derscen let go
    variables: *settings
    triggers:
      - {trigger: homeassistant, event: shutdown}
    actions:
      # Triggers still fire while it stops, and must not fetch a new order.
      - action: input_datetime.set_datetime
        target: {entity_id: input_datetime.derscen_valid_until}
        data: {timestamp: "{{ now().timestamp() | int + 120 }}"}
      - sequence: *fall_back

script:
  derscen_apply_order:
    alias: derscen apply order
    description: >-
      Make the battery draw grid_target_kw less the home's net import without it, but no less than min_kw
      and no more than max_kw. Charging is positive, and mode names the case.
    mode: queued
    sequence:
      # ---- CHANGE 2 of 2: add your inverter's actions. These four only show the order ----
      - action: input_number.set_value
        target: {entity_id: input_number.derscen_grid_target_kw}
        data: {value: "{{ grid_target_kw }}"}
      - action: input_number.set_value
        target: {entity_id: input_number.derscen_min_kw}
        data: {value: "{{ min_kw }}"}
      - action: input_number.set_value
        target: {entity_id: input_number.derscen_max_kw}
        data: {value: "{{ max_kw }}"}
      - action: input_select.select_option
        target: {entity_id: input_select.derscen_mode}
        data: {option: "{{ mode }}"}
      # ---- end of change 2 ----

rest_command:
  derscen:
    url: "{{ url }}"
    method: post
    headers:
      Authorization: !secret derscen_authorization
    content_type: application/json
    payload: "{{ body | to_json }}"
    timeout: 20

input_select:
  derscen_mode:
    name: derscen mode
    options: [self_consume, charge, discharge, hold, store_surplus, cover_load, shave_peak]

input_number:
  derscen_grid_target_kw:
    {name: derscen grid target, min: -1000, max: 1000, step: 0.001, mode: box, unit_of_measurement: kW}
  derscen_min_kw:
    {name: derscen least power, min: -1000, max: 1000, step: 0.001, mode: box, unit_of_measurement: kW}
  derscen_max_kw:
    {name: derscen most power, min: -1000, max: 1000, step: 0.001, mode: box, unit_of_measurement: kW}

input_datetime:
  derscen_valid_until: {name: derscen valid until, has_date: true, has_time: true}

input_boolean:
  derscen_fallback: {name: derscen fallback}
