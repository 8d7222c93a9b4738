/* An MQTT payload or HTTP body, on its way from the bytes to the notification handler. */
#include "base/json.h"
#include "ipe/onem2m/inbox.h"

#include <assert.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void handle(void *context, struct m2m_notification *notification)
{
    const usec_t *arrived_at = context;
    assert(notification->originator && notification->creator);
    assert(!strchr(notification->subscription, '/'));
    assert(!notification->representation || cJSON_IsObject(notification->representation));
    assert(notification->sent_at <= *arrived_at);
    m2m_answer(notification, M2M_OK);
}

static void count_answer(void *answers, struct m2m_verdict verdict)
{
    (void)verdict;
    ++*(int *)answers;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    cJSON *payload = json_parse((const char *)data, size);
    struct m2m_message message;
    m2m_message_read(payload, &message);

    usec_t now = 0;
    struct m2m_handlers handlers = {.notification = handle, .context = &now};
    struct m2m_inbox *inbox = m2m_inbox_open("Cipe", &handlers);
    now = clock_monotonic();
    usec_t stamp = 0;
    m2m_timestamp_parse("20260101T000000", &stamp);
    m2m_inbox_learn_time(inbox, stamp, now, now);
    m2m_inbox_set_cse_id(inbox, "id-mn");
    int answers = 0;
    struct m2m_delivery delivery = {
        .message = message, .transit = {now, now}, .answered = count_answer, .context = &answers};
    m2m_inbox_deliver(inbox, &delivery);
    assert(answers == 1);
    m2m_inbox_close(inbox);

    struct m2m_response response = {.status = message.status, .content = payload};
    m2m_message_explain(&response);
    m2m_response_resource(&response);
    m2m_response_free(&response);
    return 0;
}
