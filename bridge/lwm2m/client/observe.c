#include "bridge/lwm2m/client/client.h"

#include "base/memory.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Notifications that come faster than this are not confirmable. The last of such a run is sent
 * again as one that is, so that a lost packet cannot leave the server with an old value. */
#define CONFIRM_INTERVAL (2 * USEC_PER_SEC)

#define SEQUENCE_MASK 0xffffff
#define SPARE_OBSERVATIONS 64

enum attribute {
    PMIN,
    PMAX,
    GREATER_THAN,
    LESS_THAN,
    STEP,
    ATTRIBUTE_COUNT
};

static const char *const attribute_names[ATTRIBUTE_COUNT] = {"pmin", "pmax", "gt", "lt", "st"};

struct attributes {
    struct lwm2m_path path;
    double values[ATTRIBUTE_COUNT]; /* NAN where none is set */
    SLIST_ENTRY(attributes) entry;
};

struct observation {
    struct virtual_client *client;
    struct coap_observer observer;
    struct query query;
    struct watch *watches; /* one for each of the query's variables */
    double attributes[ATTRIBUTE_COUNT];

    struct loop_timer timer;
    uint32_t sequence;
    usec_t notified, confirmed;
    double reported; /* NAN unless it is of a single number */
    bool is_due;     /* as soon as pmin allows */
    bool may_be_lost;
    bool is_lost; /* a confirmable one went unanswered, so the server may hold an old value */

    /* An error ends an observation, but few servers then ask again. So when the value is back we
     * notify all the same, and the server either takes it or answers with a reset. */
    bool is_suspended, was_suspended;
    LIST_ENTRY(observation) entry;
};

static struct attributes *attributes_at(const struct virtual_client *client,
                                        const struct lwm2m_path *path)
{
    struct attributes *attributes = SLIST_FIRST(&client->attributes);

    while (attributes && lwm2m_path_compare(&attributes->path, path) != 0)
        attributes = SLIST_NEXT(attributes, entry);
    return attributes;
}

static void inherit_attributes(struct observation *observation)
{
    const struct lwm2m_path *base = &observation->query.base;

    for (int i = 0; i < ATTRIBUTE_COUNT; i++)
        observation->attributes[i] = NAN;
    for (enum lwm2m_depth depth = LWM2M_OBJECT; depth <= base->depth; depth++) {
        struct lwm2m_path path = lwm2m_path_cut(*base, depth);
        const struct attributes *attributes = attributes_at(observation->client, &path);
        for (int i = 0; attributes && i < ATTRIBUTE_COUNT; i++)
            if (!isnan(attributes->values[i]))
                observation->attributes[i] = attributes->values[i];
    }
}

static usec_t period(const struct observation *observation, enum attribute attribute)
{
    double seconds = observation->attributes[attribute];

    return isnan(seconds) ? 0 : (usec_t)seconds * USEC_PER_SEC;
}

static void schedule(struct observation *observation)
{
    usec_t pmin = period(observation, PMIN);
    usec_t pmax = period(observation, PMAX);
    usec_t due = USEC_NEVER;

    if (observation->is_due)
        due = observation->notified + pmin;
    else if (observation->is_lost ||
             (observation->may_be_lost && !(pmax > 0 && pmax < CONFIRM_INTERVAL)))
        due = observation->notified + (pmin > CONFIRM_INTERVAL ? pmin : CONFIRM_INTERVAL);
    else if (pmax > 0 && pmax >= pmin && !observation->is_suspended)
        due = observation->notified + pmax;
    loop_timer_start(observation->client->host->loop, &observation->timer, due);
}

static double current_number(const struct observation *observation)
{
    const struct query *query = &observation->query;

    if (query->base.depth != LWM2M_RESOURCE || query->tags[0]->current.records.count != 1)
        return NAN;
    const struct lwm2m_value *value = &query->tags[0]->current.records.items->value;
    return value->type == LWM2M_FLOAT      ? value->real
           : value->type == LWM2M_INTEGER  ? (double)value->integer
           : value->type == LWM2M_UNSIGNED ? (double)value->natural
                                           : NAN;
}

static void note_sent(struct observation *observation, usec_t now)
{
    observation->notified = now;
    observation->reported = current_number(observation);
    observation->is_due = false;
    schedule(observation);
}

static bool has_thresholds(const struct observation *observation)
{
    const double *limit = observation->attributes;

    return !isnan(limit[GREATER_THAN]) || !isnan(limit[LESS_THAN]) || !isnan(limit[STEP]);
}

static void notify(void *context)
{
    struct observation *observation = context;
    struct buf body = {0};
    struct coap_message message = lwm2m_query_answer(&observation->query, true, &body);
    bool is_error = message.code != COAP_CONTENT;
    usec_t now = clock_monotonic();

    if (!is_error || !observation->is_suspended || observation->is_lost) {
        bool confirmable = is_error || observation->is_suspended || observation->is_lost ||
                           has_thresholds(observation) ||
                           now - observation->confirmed >= CONFIRM_INTERVAL;
        if (!is_error)
            message.observe = COAP_NUMBER(++observation->sequence & SEQUENCE_MASK);
        observation->may_be_lost = !confirmable;
        if (confirmable) {
            observation->confirmed = now;
            observation->was_suspended =
                observation->is_suspended || (observation->is_lost && observation->was_suspended);
            observation->is_lost = false;
        }
        coap_peer_notify(observation->client->peer, &observation->observer, &message, confirmable);
        observation->client->notifications++;
    }
    observation->is_suspended = is_error;
    note_sent(observation, now);
    buf_free(&body);
}

/* Comparisons with an attribute that is not set, and so NAN, are false. */
static bool meets_thresholds(const struct observation *observation)
{
    const double *limit = observation->attributes;
    double before = observation->reported;
    double now = current_number(observation);

    if (isnan(before) || isnan(now) || !has_thresholds(observation))
        return true;
    return (now > limit[GREATER_THAN]) != (before > limit[GREATER_THAN]) ||
           (now < limit[LESS_THAN]) != (before < limit[LESS_THAN]) ||
           fabs(now - before) >= limit[STEP];
}

static bool same_reading(const struct reading *a, const struct reading *b)
{
    bool same = a->status == b->status && a->records.count == b->records.count;

    for (size_t i = 0; same && i < a->records.count; i++)
        same = lwm2m_value_same(&a->records.items[i].value, &b->records.items[i].value);
    return same;
}

void lwm2m_tag_changed(struct tag *tag, const UA_DataValue *value)
{
    struct reading before = tag->current;

    tag->current = (struct reading){0};
    lwm2m_reading_set(&tag->current, tag, value);
    bool has_changed = !same_reading(&before, &tag->current);
    lwm2m_records_free(&before.records);

    for (struct watch *watch = LIST_FIRST(&tag->watches); has_changed && watch;
         watch = LIST_NEXT(watch, entry)) {
        struct observation *observation = watch->observation;
        if (observation->is_due || !meets_thresholds(observation))
            continue;

        /* One variable's every value is passed on. Several are left to the timer, so that those
         * that changed together go together. */
        observation->is_due = true;
        if (observation->query.variable_count == 1 && period(observation, PMIN) == 0)
            notify(observation);
        else
            schedule(observation);
    }
}

void lwm2m_tag_failed(struct tag *tag, UA_StatusCode status)
{
    lwm2m_tag_changed(tag, &(UA_DataValue){.hasStatus = true, .status = status});
}

static void end(struct observation *observation)
{
    struct virtual_client *client = observation->client;

    for (size_t i = 0; i < observation->query.variable_count; i++)
        LIST_REMOVE(&observation->watches[i], entry);
    LIST_REMOVE(observation, entry);
    client->observation_count--;
    loop_timer_stop(client->host->loop, &observation->timer);
    lwm2m_query_free(&observation->query);
    free(observation->watches);
    free(observation);
    lwm2m_monitor_update(client);
}

static struct observation *find(const struct virtual_client *client,
                                const struct coap_observer *observer)
{
    struct observation *observation = LIST_FIRST(&client->observations);

    while (observation && !coap_observer_same(&observation->observer, observer))
        observation = LIST_NEXT(observation, entry);
    return observation;
}

/* A new observation replaces the one with its token, and the one of its path. Returns the number
 * to go on from. */
static uint32_t end_replaced(struct virtual_client *client, const struct coap_observer *observer,
                             const struct lwm2m_path *base)
{
    uint32_t sequence = 0;

    for (struct observation *old = LIST_FIRST(&client->observations), *next; old; old = next) {
        next = LIST_NEXT(old, entry);
        if (coap_observer_same(&old->observer, observer))
            sequence = old->sequence;
        else if (base->depth == LWM2M_ROOT || lwm2m_path_compare(&old->query.base, base) != 0)
            continue;
        end(old);
    }
    return sequence;
}

static void begin(struct virtual_client *client, const struct coap_observer *observer,
                  struct query *query, uint32_t sequence)
{
    struct observation *observation = memory_zeroed(1, sizeof *observation);

    observation->client = client;
    observation->observer = *observer;
    observation->query = *query;
    observation->sequence = sequence;
    observation->timer = (struct loop_timer){.expired = notify, .context = observation};
    observation->watches = memory_zeroed(query->variable_count + 1, sizeof *observation->watches);
    for (size_t i = 0; i < query->variable_count; i++) {
        observation->watches[i].observation = observation;
        LIST_INSERT_HEAD(&query->variables[i]->watches, &observation->watches[i], entry);
    }
    *query = (struct query){0};
    LIST_INSERT_HEAD(&client->observations, observation, entry);
    client->observation_count++;
    inherit_attributes(observation);
    note_sent(observation, clock_monotonic());
    lwm2m_monitor_update(client);
}

void lwm2m_observe(struct virtual_client *client, struct coap_exchange *exchange,
                   struct query *query)
{
    struct coap_observer observer = coap_exchange_observer(exchange);
    struct buf body = {0};
    struct coap_message answer = lwm2m_query_answer(query, true, &body);
    uint32_t sequence = end_replaced(client, &observer, &query->base) + 1;

    /* An answer without the Observe option says that none will follow. */
    if (answer.code == COAP_CONTENT && coap_exchange_is_from(exchange, client->peer) &&
        !client->is_stopping &&
        client->observation_count < 3 * client->tag_count + SPARE_OBSERVATIONS) {
        answer.observe = COAP_NUMBER(sequence & SEQUENCE_MASK);
        begin(client, &observer, query, sequence);
    }
    coap_exchange_reply(exchange, &answer);
    lwm2m_query_free(query);
    buf_free(&body);
}

void lwm2m_observe_cancel(struct virtual_client *client, const struct coap_observer *observer)
{
    struct observation *observation = find(client, observer);

    if (observation)
        end(observation);
}

void lwm2m_observe_rejected(void *context, const struct coap_observer *observer)
{
    struct virtual_client *client = context;
    struct observation *observation = find(client, observer);

    if (!observation)
        return;
    if (observation->was_suspended)
        lwm2m_client_register_anew(client);
    end(observation);
    lwm2m_client_update_soon(client); /* the server may have restarted */
}

void lwm2m_observe_unanswered(void *context, const struct coap_observer *observer)
{
    struct observation *observation = find(context, observer);

    if (!observation)
        return;
    observation->is_lost = true;
    schedule(observation);
}

void lwm2m_observe_cancel_all(struct virtual_client *client)
{
    for (struct observation *observation = LIST_FIRST(&client->observations), *next; observation;
         observation = next) {
        next = LIST_NEXT(observation, entry);
        end(observation);
    }
}

bool lwm2m_observe_is_working(const struct virtual_client *client)
{
    const struct observation *observation = LIST_FIRST(&client->observations);

    while (observation && (observation->is_suspended || observation->was_suspended ||
                           observation->query.variable_count == 0))
        observation = LIST_NEXT(observation, entry);
    return observation != NULL;
}

/* "pmin=5" sets one, and "pmin" takes it away. */
static bool parse_attribute(const char *query, const struct lwm2m_path *path, double *values)
{
    size_t length = strcspn(query, "=");
    struct lwm2m_value number;
    int i = 0;

    while (i < ATTRIBUTE_COUNT && !(strlen(attribute_names[i]) == length &&
                                    strncmp(query, attribute_names[i], length) == 0))
        i++;
    if (i == ATTRIBUTE_COUNT)
        return false;
    values[i] = NAN;
    if (!query[length])
        return true;
    if (!lwm2m_value_parse_number(query + length + 1, &number))
        return false;
    values[i] = strtod(query + length + 1, NULL);
    if (i == PMIN || i == PMAX)
        return number.type == LWM2M_INTEGER && number.natural <= UINT32_MAX;
    return path->depth == LWM2M_RESOURCE && (i != STEP || values[i] >= 0);
}

enum coap_code lwm2m_attributes_write(struct virtual_client *client, const struct lwm2m_path *path,
                                      const char *const *queries)
{
    struct attributes *attributes = attributes_at(client, path);
    double values[ATTRIBUTE_COUNT];

    for (int i = 0; i < ATTRIBUTE_COUNT; i++)
        values[i] = attributes ? attributes->values[i] : NAN;
    for (; *queries; queries++)
        if (!parse_attribute(*queries, path, values))
            return COAP_BAD_REQUEST;
    if ((values[PMAX] > 0 && values[PMIN] > values[PMAX]) ||
        values[LESS_THAN] >= values[GREATER_THAN])
        return COAP_BAD_REQUEST;

    if (!attributes) {
        attributes = memory_zeroed(1, sizeof *attributes);
        attributes->path = *path;
        SLIST_INSERT_HEAD(&client->attributes, attributes, entry);
    }
    memcpy(attributes->values, values, sizeof values);
    for (struct observation *observation = LIST_FIRST(&client->observations); observation;
         observation = LIST_NEXT(observation, entry)) {
        if (lwm2m_path_within(&observation->query.base, path)) {
            inherit_attributes(observation);
            schedule(observation);
        }
    }
    return COAP_CHANGED;
}

void lwm2m_attributes_print(const struct virtual_client *client, const struct lwm2m_path *path,
                            struct buf *out)
{
    const struct attributes *attributes = attributes_at(client, path);

    for (int i = 0; attributes && i < ATTRIBUTE_COUNT; i++) {
        if (isnan(attributes->values[i]))
            continue;
        buf_printf(out, ";%s=", attribute_names[i]);
        lwm2m_value_print(
            out, &(struct lwm2m_value){.type = LWM2M_FLOAT, .real = attributes->values[i]});
    }
}

void lwm2m_attributes_free(struct virtual_client *client)
{
    while (!SLIST_EMPTY(&client->attributes)) {
        struct attributes *attributes = SLIST_FIRST(&client->attributes);
        SLIST_REMOVE_HEAD(&client->attributes, entry);
        free(attributes);
    }
}
