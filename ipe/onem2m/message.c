#include "ipe/onem2m/message.h"

#include "base/json.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PREFIX "m2m:"
#define MAX_DIGITS 9
#define MAX_NUMBER 999999999

/* OM2M's resourceStatus, which it sends in place of an event type. */
enum {
    OM2M_CHILD_CREATED = 1,
    OM2M_CHILD_DELETED = 2,
    OM2M_UPDATED = 3,
    OM2M_DELETED = 4,
};

/* CSEs differ in which keys they prefix. */
static const cJSON *member(const cJSON *object, const char *name)
{
    for (const cJSON *item = cJSON_IsObject(object) ? object->child : NULL; item;
         item = item->next) {
        const char *key = item->string;
        if (strncmp(key, PREFIX, strlen(PREFIX)) == 0)
            key += strlen(PREFIX);
        if (strcmp(key, name) == 0)
            return item;
    }
    return NULL;
}

static const char *text_member(const cJSON *object, const char *name)
{
    const cJSON *item = member(object, name);
    if (cJSON_IsNumber(item))
        return json_number_text(item);
    return cJSON_IsString(item) ? item->valuestring : "";
}

int m2m_message_number(const char *text)
{
    size_t digits = strspn(text, "0123456789");
    if (digits == 0 || digits > MAX_DIGITS || text[digits])
        return -1;
    return (int)strtol(text, NULL, 10);
}

/* Takes 7, 7.0 and "7"; anything else gives 0. */
static int number_member(const cJSON *object, const char *name)
{
    const cJSON *item = member(object, name);
    int number = 0;
    if (cJSON_IsString(item))
        number = m2m_message_number(item->valuestring);
    else if (cJSON_IsNumber(item) && item->valuedouble > 0 && item->valuedouble <= MAX_NUMBER &&
             item->valuedouble == (int)item->valuedouble)
        number = (int)item->valuedouble;
    return number > 0 ? number : 0;
}

void m2m_message_read(const cJSON *payload, struct m2m_message *message)
{
    const cJSON *primitive = member(payload, "rqp");
    if (!primitive)
        primitive = member(payload, "rsp");
    if (!primitive)
        primitive = payload;

    *message = (struct m2m_message){
        .operation = number_member(primitive, "op"),
        .status = number_member(primitive, "rsc"),
        .id = text_member(primitive, member(primitive, "rqi") ? "rqi" : "ri"),
        .originator = text_member(primitive, "fr"),
        .origin_time = text_member(primitive, "ot"),
        .expiry = text_member(primitive, "rqet"),
        .content = member(primitive, "sgn") ? primitive : member(primitive, "pc"),
    };
}

static int event_type(const cJSON *event)
{
    if (member(event, "net"))
        return number_member(event, "net");
    switch (number_member(event, "rss")) {
    case OM2M_CHILD_CREATED:
        return M2M_NET_CREATE_CHILD;
    case OM2M_CHILD_DELETED:
        return M2M_NET_DELETE_CHILD;
    case OM2M_UPDATED:
        return M2M_NET_UPDATE;
    case OM2M_DELETED:
        return M2M_NET_DELETE;
    default:
        return 0;
    }
}

const char *m2m_message_notification(const struct m2m_message *message,
                                     struct m2m_notification *notification)
{
    if (message->operation != 0 && message->operation != M2M_NOTIFY)
        return "only notifications are taken";
    const cJSON *body = member(message->content, "sgn");
    if (!cJSON_IsObject(body))
        return "the content is not an m2m:sgn object";

    const char *reference = text_member(body, "sur");
    const char *slash = strrchr(reference, '/');
    *notification = (struct m2m_notification){
        .originator = message->originator,
        .reference = reference,
        .subscription = slash ? slash + 1 : reference,
        .verification =
            cJSON_IsTrue(member(body, "vrq")) || strcmp(text_member(body, "vrq"), "true") == 0,
        .creator = text_member(body, "cr"),
        .expires_at = USEC_NEVER,
    };
    /* tinyIoT puts an event that never happened into its verification requests. */
    if (notification->verification)
        return NULL;

    const cJSON *event = member(body, "nev");
    const cJSON *representation = member(event, "rep");
    notification->event = event_type(event);
    notification->representation = cJSON_IsObject(representation) ? representation : NULL;
    return NULL;
}

void m2m_message_explain(struct m2m_response *response)
{
    if (m2m_succeeded(response->status))
        return;
    const char *reason = text_member(response->content, "dbg");
    snprintf(response->message, sizeof response->message, "%s",
             reason[0] ? reason : "the CSE gave no reason");
}
