/* A connection to an MQTT broker that keeps itself connected and subscribed. It knows nothing of
 * oneM2M. Only the loop's thread may call; paho's threads and our own post to it.
 *
 * Sessions are clean and messages QoS 0, so that the broker keeps nothing for an absent client: a
 * late request is worse than a lost one. */
#ifndef IPE_ONEM2M_BROKER_H
#define IPE_ONEM2M_BROKER_H

#include "ipe/onem2m/client.h"
#include "ipe/onem2m/url.h"

#define M2M_BROKER_MAX_TOPICS 4

struct m2m_broker;

struct m2m_broker_message {
    const char *topic;
    const char *payload; /* not NUL-terminated */
    size_t length;
    bool retained;
    usec_t not_before; /* the broker got it after this; see m2m_broker_set_probing */
};

/* What it points to must outlive the connection. */
struct m2m_broker_settings {
    struct loop *loop;
    const struct m2m_url *url;
    const struct m2m_security *security;
    const char *client_id;
    char *topics[M2M_BROKER_MAX_TOPICS];
    int topic_count;

    /* Retained when the connection ends, whether it breaks or is closed. NULL for none. */
    const char *will_topic;
    const char *will;

    /* Called from the loop, in the order in which things happened. */
    void (*message)(void *context, const struct m2m_broker_message *message);
    void (*changed)(void *context, const char *problem); /* NULL once connected and subscribed */
    void (*dropped)(void *context, size_t count);        /* messages for which there was no room */
    void *context;
};

/* Changes the environment, so call it before the process has other threads. */
void m2m_broker_prepare(void);

/* It calls the above, which does nothing the second time. */
bool m2m_broker_open(const struct m2m_broker_settings *settings, struct m2m_broker **broker);

/* Not from a callback. What was published gets a moment to leave. */
void m2m_broker_close(struct m2m_broker *broker);

/* Queues the message; false if there is no connection. */
bool m2m_broker_publish(struct m2m_broker *broker, const char *topic, const char *payload);

/* Likewise, to be retained; an empty payload clears the topic. False too if the queue is full. */
bool m2m_broker_retain(struct m2m_broker *broker, const char *topic, const char *payload);

/* While on, as it is at first, a round trip to the broker each second keeps `not_before` recent. */
void m2m_broker_set_probing(struct m2m_broker *broker, bool probing);

#endif
