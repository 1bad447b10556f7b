asyncapi: 3.0.0
info:
  title: Leasestream
  version: 1.1.0
  description: Arrivals in, a ledger out. Read with isolation.level=read_committed. The prefix of the topics is a setting.
  license:
    name: MIT
defaultContentType: application/json
servers:
  local:
    host: 127.0.0.1:9092
    protocol: kafka
channels:
  arrival:
    address: leasestream.arrivals
    messages:
      arrival:
        $ref: '#/components/messages/arrival'
  departure:
    address: leasestream.arrivals
    messages:
      departure:
        $ref: '#/components/messages/departure'
  lease_purchase:
    address: leasestream.lease-purchases
    messages:
      lease_purchase:
        $ref: '#/components/messages/lease_purchase'
  dormant_fee:
    address: leasestream.dormant-fees
    messages:
      dormant_fee:
        $ref: '#/components/messages/dormant_fee'
  assignment:
    address: leasestream.assignments
    messages:
      assignment:
        $ref: '#/components/messages/assignment'
  statement:
    address: leasestream.statements
    messages:
      statement:
        $ref: '#/components/messages/statement'
  rejection:
    address: leasestream.rejections
    messages:
      rejection:
        $ref: '#/components/messages/rejection'
operations:
  receive_arrival:
    action: receive
    channel:
      $ref: '#/channels/arrival'
  receive_departure:
    action: receive
    channel:
      $ref: '#/channels/departure'
  send_lease_purchase:
    action: send
    channel:
      $ref: '#/channels/lease_purchase'
  send_dormant_fee:
    action: send
    channel:
      $ref: '#/channels/dormant_fee'
  send_assignment:
    action: send
    channel:
      $ref: '#/channels/assignment'
  send_statement:
    action: send
    channel:
      $ref: '#/channels/statement'
  send_rejection:
    action: send
    channel:
      $ref: '#/channels/rejection'
components:
  messages:
    arrival:
      name: arrival
      summary: A client who must be served at once. It gives exactly one of `location` and `costs`.
      payload:
        $ref: '#/components/schemas/Arrival'
    departure:
      name: departure
      summary: A client has gone, and its places are free. It ends an open stay, or a fixed one early.
      payload:
        $ref: '#/components/schemas/Departure'
    lease_purchase:
      name: lease_purchase
      summary: A lease was bought. It precedes the assignment that needs it.
      payload:
        $ref: '#/components/schemas/LeasePurchase'
      headers:
        type: object
        description: CloudEvents, binary mode.
        required:
        - ce_specversion
        - ce_id
        - ce_type
        - ce_source
        - content-type
        properties:
          ce_specversion:
            type: string
            const: '1.0'
          ce_id:
            type: string
            description: The record's id.
          ce_type:
            type: string
            const: leasestream.lease_purchase
          ce_source:
            type: string
          content-type:
            type: string
            const: application/json
      bindings:
        kafka:
          key:
            type: string
            description: The market.
    dormant_fee:
      name: dormant_fee
      summary: An offer was not leased on this day. Made when the day closes.
      payload:
        $ref: '#/components/schemas/DormantFee'
      headers:
        type: object
        description: CloudEvents, binary mode.
        required:
        - ce_specversion
        - ce_id
        - ce_type
        - ce_source
        - content-type
        properties:
          ce_specversion:
            type: string
            const: '1.0'
          ce_id:
            type: string
            description: The record's id.
          ce_type:
            type: string
            const: leasestream.dormant_fee
          ce_source:
            type: string
          content-type:
            type: string
            const: application/json
      bindings:
        kafka:
          key:
            type: string
            description: The market.
    assignment:
      name: assignment
      summary: An arrival was served.
      payload:
        $ref: '#/components/schemas/Assignment'
      headers:
        type: object
        description: CloudEvents, binary mode.
        required:
        - ce_specversion
        - ce_id
        - ce_type
        - ce_source
        - content-type
        properties:
          ce_specversion:
            type: string
            const: '1.0'
          ce_id:
            type: string
            description: The record's id.
          ce_type:
            type: string
            const: leasestream.assignment
          ce_source:
            type: string
          content-type:
            type: string
            const: application/json
      bindings:
        kafka:
          key:
            type: string
            description: The market.
    statement:
      name: statement
      summary: The last record of a closed day.
      payload:
        $ref: '#/components/schemas/Statement'
      headers:
        type: object
        description: CloudEvents, binary mode.
        required:
        - ce_specversion
        - ce_id
        - ce_type
        - ce_source
        - content-type
        properties:
          ce_specversion:
            type: string
            const: '1.0'
          ce_id:
            type: string
            description: The record's id.
          ce_type:
            type: string
            const: leasestream.statement
          ce_source:
            type: string
          content-type:
            type: string
            const: application/json
      bindings:
        kafka:
          key:
            type: string
            description: The market.
    rejection:
      name: rejection
      summary: Input that cannot be served. It has no `seq`, and changes no state.
      payload:
        $ref: '#/components/schemas/Rejection'
      headers:
        type: object
        description: CloudEvents, binary mode.
        required:
        - ce_specversion
        - ce_id
        - ce_type
        - ce_source
        - content-type
        properties:
          ce_specversion:
            type: string
            const: '1.0'
          ce_id:
            type: string
            description: The record's id.
          ce_type:
            type: string
            const: leasestream.rejection
          ce_source:
            type: string
          content-type:
            type: string
            const: application/json
      bindings:
        kafka:
          key:
            type: string
            description: The market.
  schemas:
    Arrival:
      description: A client who must be served at once. It gives exactly one of `location` and `costs`.
      properties:
        id:
          description: Counts once per market.
          maxLength: 256
          minLength: 1
          title: Id
          type: string
        market:
          maxLength: 256
          minLength: 1
          title: Market
          type: string
        time:
          description: 'ISO 8601 (with no offset: in the market''s zone), or an epoch time in any unit.'
          title: Time
          type:
          - string
          - number
        services:
          items:
            maxLength: 256
            minLength: 1
            type: string
          maxItems: 256
          minItems: 1
          title: Services
          type: array
        location:
          anyOf:
          - $ref: '#/components/schemas/Location'
          - type: 'null'
          default: null
        costs:
          anyOf:
          - additionalProperties:
              description: A non-negative amount.
              minimum: 0
              type:
              - string
              - number
            maxProperties: 10000
            propertyNames:
              maxLength: 256
              minLength: 1
            type: object
          - type: 'null'
          default: null
          description: Connecting cost by facility id. A facility left out is unreachable.
          title: Costs
        size:
          default: 1
          description: The places taken in each service.
          maximum: 1000000000
          minimum: 1
          title: Size
          type: integer
        stay_days:
          anyOf:
          - maximum: 36600
            minimum: 1
            type: integer
          - const: open
            type: string
          default: 1
          description: Counts the arrival's own day. An open stay lasts until a departure.
          title: Stay Days
      required:
      - id
      - market
      - time
      - services
      title: Arrival
      type: object
      oneOf:
      - required:
        - location
        properties:
          location:
            type: object
      - required:
        - costs
        properties:
          costs:
            type: object
    Assignment:
      description: An arrival was served.
      properties:
        id:
          description: 'Follows from what is billed: a unique key for ever.'
          maxLength: 64
          title: Id
          type: string
        market:
          title: Market
          type: string
        seq:
          description: 1, 2, 3... per market across all four types, with no gaps.
          minimum: 1
          title: Seq
          type: integer
        day:
          description: The open day on which the decision was made.
          format: date
          title: Day
          type: string
        currency:
          title: Currency
          type: string
        credits:
          anyOf:
          - type: string
          - type: 'null'
          default: null
          description: 'On a credit, whose amount is negative: the charge''s id.'
          title: Credits
        credit_id:
          anyOf:
          - type: string
          - type: 'null'
          default: null
          description: 'On a credit: the name that its sender gave it.'
          title: Credit Id
        credit_reason:
          anyOf:
          - type: string
          - type: 'null'
          default: null
          title: Credit Reason
        type:
          const: assignment
          title: Type
          type: string
        arrival_id:
          title: Arrival Id
          type: string
        late:
          description: The arrival is dated before the day on which it was served.
          title: Late
          type: boolean
        amount:
          pattern: ^-?[0-9]+(\.[0-9]+)?$
          title: Amount
          type: string
        connections:
          items:
            $ref: '#/components/schemas/Connection'
          title: Connections
          type: array
      required:
      - id
      - market
      - seq
      - day
      - currency
      - type
      - arrival_id
      - late
      - amount
      - connections
      title: Assignment
      type: object
    Connection:
      description: One facility that serves a client.
      properties:
        facility:
          title: Facility
          type: string
        services:
          items:
            type: string
          title: Services
          type: array
        amount:
          pattern: ^-?[0-9]+(\.[0-9]+)?$
          title: Amount
          type: string
      required:
      - facility
      - services
      - amount
      title: Connection
      type: object
    Counts:
      description: A day's numbers of lease purchases, dormant fees and assignments, credits included.
      properties:
        leases:
          title: Leases
          type: integer
        dormant_fees:
          title: Dormant Fees
          type: integer
        connections:
          title: Connections
          type: integer
      required:
      - leases
      - dormant_fees
      - connections
      title: Counts
      type: object
    Departure:
      description: A client has gone, and its places are free. It ends an open stay, or a fixed one early.
      properties:
        type:
          const: departure
          default: departure
          title: Type
          type: string
        market:
          maxLength: 256
          minLength: 1
          title: Market
          type: string
        arrival_id:
          maxLength: 256
          minLength: 1
          title: Arrival Id
          type: string
        time:
          description: 'ISO 8601 (with no offset: in the market''s zone), or an epoch time in any unit.'
          title: Time
          type:
          - string
          - number
      required:
      - market
      - arrival_id
      - time
      title: Departure
      type: object
    DormantFee:
      description: An offer was not leased on this day. Made when the day closes.
      properties:
        id:
          description: 'Follows from what is billed: a unique key for ever.'
          maxLength: 64
          title: Id
          type: string
        market:
          title: Market
          type: string
        seq:
          description: 1, 2, 3... per market across all four types, with no gaps.
          minimum: 1
          title: Seq
          type: integer
        day:
          description: The open day on which the decision was made.
          format: date
          title: Day
          type: string
        currency:
          title: Currency
          type: string
        credits:
          anyOf:
          - type: string
          - type: 'null'
          default: null
          description: 'On a credit, whose amount is negative: the charge''s id.'
          title: Credits
        credit_id:
          anyOf:
          - type: string
          - type: 'null'
          default: null
          description: 'On a credit: the name that its sender gave it.'
          title: Credit Id
        credit_reason:
          anyOf:
          - type: string
          - type: 'null'
          default: null
          title: Credit Reason
        type:
          const: dormant_fee
          title: Type
          type: string
        facility:
          title: Facility
          type: string
        service:
          title: Service
          type: string
        amount:
          pattern: ^-?[0-9]+(\.[0-9]+)?$
          title: Amount
          type: string
        units:
          anyOf:
          - minimum: 1
            type: integer
          - type: 'null'
          default: null
          description: Of an offer with a capacity. The amount is for all.
          title: Units
        term:
          anyOf:
          - type: string
          - type: 'null'
          default: null
          description: The name of a dormancy term, paid in place of daily fees.
          title: Term
        first_day:
          anyOf:
          - format: date
            type: string
          - type: 'null'
          default: null
          description: Of that term.
          title: First Day
        last_day:
          anyOf:
          - format: date
            type: string
          - type: 'null'
          default: null
          description: Of that term, inclusive.
          title: Last Day
      required:
      - id
      - market
      - seq
      - day
      - currency
      - type
      - facility
      - service
      - amount
      title: DormantFee
      type: object
    LeasePurchase:
      description: A lease was bought. It precedes the assignment that needs it.
      properties:
        id:
          description: 'Follows from what is billed: a unique key for ever.'
          maxLength: 64
          title: Id
          type: string
        market:
          title: Market
          type: string
        seq:
          description: 1, 2, 3... per market across all four types, with no gaps.
          minimum: 1
          title: Seq
          type: integer
        day:
          description: The open day on which the decision was made.
          format: date
          title: Day
          type: string
        currency:
          title: Currency
          type: string
        credits:
          anyOf:
          - type: string
          - type: 'null'
          default: null
          description: 'On a credit, whose amount is negative: the charge''s id.'
          title: Credits
        credit_id:
          anyOf:
          - type: string
          - type: 'null'
          default: null
          description: 'On a credit: the name that its sender gave it.'
          title: Credit Id
        credit_reason:
          anyOf:
          - type: string
          - type: 'null'
          default: null
          title: Credit Reason
        type:
          const: lease_purchase
          title: Type
          type: string
        facility:
          title: Facility
          type: string
        service:
          title: Service
          type: string
        lease_type:
          title: Lease Type
          type: string
        first_day:
          format: date
          title: First Day
          type: string
        last_day:
          description: Inclusive.
          format: date
          title: Last Day
          type: string
        amount:
          pattern: ^-?[0-9]+(\.[0-9]+)?$
          title: Amount
          type: string
        reason:
          description: One of forecast, no_lease_in_reach, saves_dormant_fees, guard, threshold, cheapest_path, nearest, optimum,
            renewal. Later releases may add more.
          title: Reason
          type: string
        expected_saving:
          anyOf:
          - pattern: ^-?[0-9]+(\.[0-9]+)?$
            type: string
          - type: 'null'
          default: null
          description: 'Where there is a forecast: connections and fees saved, less the price.'
          title: Expected Saving
        units:
          anyOf:
          - minimum: 1
            type: integer
          - type: 'null'
          default: null
          description: Of an offer with a capacity. The amount is for all.
          title: Units
        recall_fee:
          anyOf:
          - pattern: ^-?[0-9]+(\.[0-9]+)?$
            type: string
          - type: 'null'
          default: null
          description: The part of the amount that ends dormancy terms.
          title: Recall Fee
        ends_lease:
          anyOf:
          - type: boolean
          - type: 'null'
          default: null
          description: 'On a credit: true if the lease ends with it.'
          title: Ends Lease
      required:
      - id
      - market
      - seq
      - day
      - currency
      - type
      - facility
      - service
      - lease_type
      - first_day
      - last_day
      - amount
      - reason
      title: LeasePurchase
      type: object
    Location:
      description: A point on the globe, in degrees.
      properties:
        lat:
          maximum: 90
          minimum: -90
          title: Lat
          type: number
        lon:
          maximum: 180
          minimum: -180
          title: Lon
          type: number
      required:
      - lat
      - lon
      title: Location
      type: object
    Rejection:
      description: Input that cannot be served. It has no `seq`, and changes no state.
      properties:
        type:
          const: rejection
          default: rejection
          title: Type
          type: string
        id:
          description: Follows from the source.
          maxLength: 64
          title: Id
          type: string
        code:
          enum:
          - not_json
          - empty
          - too_large
          - invalid_field
          - unknown_market
          - unknown_service
          - unknown_facility
          - unreachable
          - no_room
          - implausible_location
          - id_conflict
          - in_future
          - too_far_ahead
          - too_old
          - outside_term
          - market_ended
          title: Code
          type: string
        message:
          description: Names the field and the cause.
          title: Message
          type: string
        arrival_id:
          anyOf:
          - type: string
          - type: 'null'
          description: If it was readable.
          title: Arrival Id
        market:
          anyOf:
          - type: string
          - type: 'null'
          description: If it was readable.
          title: Market
        source:
          $ref: '#/components/schemas/Source'
      required:
      - id
      - code
      - message
      - arrival_id
      - market
      - source
      title: Rejection
      type: object
    Source:
      description: Where in Kafka the input was read.
      properties:
        topic:
          title: Topic
          type: string
        partition:
          title: Partition
          type: integer
        offset:
          title: Offset
          type: integer
      required:
      - topic
      - partition
      - offset
      title: Source
      type: object
    Statement:
      description: The last record of a closed day.
      properties:
        id:
          description: 'Follows from what is billed: a unique key for ever.'
          maxLength: 64
          title: Id
          type: string
        market:
          title: Market
          type: string
        seq:
          description: 1, 2, 3... per market across all four types, with no gaps.
          minimum: 1
          title: Seq
          type: integer
        day:
          description: The open day on which the decision was made.
          format: date
          title: Day
          type: string
        currency:
          title: Currency
          type: string
        type:
          const: statement
          title: Type
          type: string
        totals:
          $ref: '#/components/schemas/Totals'
        counts:
          $ref: '#/components/schemas/Counts'
      required:
      - id
      - market
      - seq
      - day
      - currency
      - type
      - totals
      - counts
      title: Statement
      type: object
    Totals:
      description: A day's amounts.
      properties:
        leases:
          pattern: ^-?[0-9]+(\.[0-9]+)?$
          title: Leases
          type: string
        dormant_fees:
          pattern: ^-?[0-9]+(\.[0-9]+)?$
          title: Dormant Fees
          type: string
        connections:
          pattern: ^-?[0-9]+(\.[0-9]+)?$
          title: Connections
          type: string
      required:
      - leases
      - dormant_fees
      - connections
      title: Totals
      type: object
