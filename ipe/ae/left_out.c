/* The data points of a module that the CSE has not been told of, or knows with another type. They
 * are taken out of its readings, so that the others still arrive. Each time that the module is
 * synchronized they are tried again. Writes to them are refused, since the CSE asks us before it
 * validates, and would fail the writer after the source has been written. */
#include "ipe/ae/private.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

struct left_out {
    struct left_out *next;
    char *attribute;
    bool is_mistyped; /* the CSE knows it, and may hold an old value that has to go */
    bool is_former;   /* it is only in readings from before the profile changed */
    bool is_being_retried;
    uint64_t count;     /* of values */
    int64_t counted_id; /* the last reading that lost one */
};

/* How ACME names the attribute that it refuses. */
#define UNKNOWN_PHRASE "unknown attribute: "
#define MISTYPED_PHRASE "Attribute/value validation error: "

/* No CSE knows this attribute, so an UPDATE that has it changes nothing. */
#define NO_SUCH_ATTRIBUTE "probe" RESERVED_SUFFIX

static const cJSON *value_named_after(const char *text, const char *phrase, const cJSON *reading)
{
    const char *start = strstr(text, phrase);
    if (!start)
        return NULL;
    start += strlen(phrase);
    char *name = memory_format("%.*s", (int)strcspn(start, " ="), start);
    const cJSON *value = strcmp(name, "dgt") == 0 ? NULL : json_member(reading, name);
    free(name);
    return value;
}

/* Whether the module, as it is declared now, could give this value. */
static bool is_of_present_point(const struct ae_resource *resource, const cJSON *value)
{
    struct ae_data_point point;
    if (!resource->owner->find_data_point(resource->context, value->string, &point))
        return false;
    if (cJSON_IsNumber(value))
        return point.kind == TRANSLATE_FLOAT ||
               (point.kind == TRANSLATE_INTEGER && !strpbrk(json_number_text(value), ".eE"));
    return cJSON_IsNull(value) ||
           point.kind == (cJSON_IsBool(value) ? TRANSLATE_BOOLEAN : TRANSLATE_TEXT);
}

static bool covers(const struct ae_resource *resource, const struct left_out *point,
                   const cJSON *value)
{
    return value && strcmp(value->string, point->attribute) == 0 &&
           point->is_former != is_of_present_point(resource, value);
}

/* The caller frees it. */
static char *explain(const struct ae_resource *resource, const struct left_out *point)
{
    const char *remedy = resource->ae->settings.remedy;
    return memory_format("%s is published without %s, which the CSE %s%s%s", ae_target(resource),
                         point->attribute,
                         point->is_mistyped ? "knows with another type" : "does not know",
                         remedy ? "; " : "", remedy ? remedy : "");
}

static void announce(const struct ae_resource *resource, const struct left_out *point)
{
    if (point->is_former) {
        log_warning("readings of %s from before its profile changed are delivered without %s, "
                    "which the CSE no longer takes in that form",
                    ae_target(resource), point->attribute);
        return;
    }
    char *text = explain(resource, point);
    log_warning("%s", text);
    free(text);
}

bool left_out_learn(struct ae_resource *resource, const struct failure *failure)
{
    const cJSON *reading = resource->publisher.attributes;
    if (!resource->owner->find_data_point || !m2m_content_was_refused(failure->status))
        return false;
    const cJSON *mistyped = value_named_after(failure->text, MISTYPED_PHRASE, reading);
    const cJSON *value =
        mistyped ? mistyped : value_named_after(failure->text, UNKNOWN_PHRASE, reading);
    if (!value || cJSON_IsNull(mistyped))
        return false;

    struct left_out **link = &resource->left_out;
    while (*link && !covers(resource, *link, value))
        link = &(*link)->next;
    bool is_news = !*link || (*link)->is_mistyped != (mistyped != NULL);
    if (!*link) {
        *link = memory_zeroed(1, sizeof **link);
        (*link)->attribute = memory_format("%s", value->string);
        (*link)->is_former = !is_of_present_point(resource, value);
    }
    struct left_out *point = *link;
    bool will_differ = is_news || point->is_being_retried;
    point->is_mistyped = mistyped != NULL;
    point->is_being_retried = false;
    if (is_news)
        announce(resource, point);
    return will_differ;
}

void left_out_apply(struct ae_resource *resource)
{
    struct publisher *publisher = &resource->publisher;
    for (struct left_out *point = resource->left_out; point; point = point->next) {
        if (point->is_being_retried ||
            !covers(resource, point, json_member(publisher->attributes, point->attribute)))
            continue;
        cJSON_DeleteItemFromObjectCaseSensitive(publisher->attributes, point->attribute);
        if (point->is_mistyped)
            members_add(publisher->attributes, point->attribute, NULL);
        if (publisher->id > point->counted_id) {
            point->counted_id = publisher->id;
            point->count++;
        }
    }
}

static void remove_point(struct left_out **link)
{
    struct left_out *point = *link;
    *link = point->next;
    free(point->attribute);
    free(point);
}

static void take_back(const struct ae_resource *resource, struct left_out **link)
{
    log_info("the CSE now takes %s of %s; %" PRIu64 " of its values were left out",
             (*link)->attribute, ae_target(resource), (*link)->count);
    remove_point(link);
}

void left_out_note_delivery(struct ae_resource *resource)
{
    for (struct left_out **link = &resource->left_out; *link;) {
        const struct left_out *point = *link;
        const cJSON *value = json_member(resource->publisher.attributes, point->attribute);
        if (!point->is_being_retried || !covers(resource, point, value) ||
            (point->is_mistyped && cJSON_IsNull(value))) {
            link = &(*link)->next;
            continue;
        }
        take_back(resource, link);
    }
}

/* The link is to NULL if that point is not left out. */
static struct left_out **link_to(struct ae_resource *resource, const char *attribute)
{
    struct left_out **link = &resource->left_out;
    while (*link && ((*link)->is_former || strcmp((*link)->attribute, attribute) != 0))
        link = &(*link)->next;
    return link;
}

/* The writable points of which we cannot tell whether the CSE knows them, as an object of nulls. A
 * module that has just been made is about to show that by its first reading. */
static cJSON *doubtful_points(const struct task *task)
{
    struct ae_resource *resource = task->resource;
    cJSON *points = members_new_object();
    const char *attribute;
    for (size_t i = 0; (attribute = resource->owner->writable_point(resource->context, i)); i++) {
        const struct left_out *known = *link_to(resource, attribute);
        struct ae_data_point point = {0};
        resource->owner->find_data_point(resource->context, attribute, &point);
        if (known ? known->is_being_retried && !known->is_mistyped
                  : !resource->is_checked && !json_member(task->found, attribute) &&
                        !(task->is_new && point.readable))
            members_add(points, attribute, NULL);
    }
    return points;
}

static void note_unknown(struct ae_resource *resource, const char *attribute)
{
    struct left_out **link = link_to(resource, attribute);
    if (!*link) {
        *link = memory_zeroed(1, sizeof **link);
        (*link)->attribute = memory_format("%s", attribute);
        announce(resource, *link);
    }
    (*link)->is_being_retried = false;
}

/* ACME names the first attribute that it does not know. */
static void on_probed(struct task *task)
{
    cJSON *points = doubtful_points(task);
    const char *text = task->succeeded ? "" : task->failure.text;
    const cJSON *unknown = value_named_after(text, UNKNOWN_PHRASE, points);
    task_step *then = task_next;
    if (unknown) {
        note_unknown(task->resource, unknown->string);
        then = left_out_probe;
    } else if (strstr(text, UNKNOWN_PHRASE NO_SUCH_ATTRIBUTE)) {
        for (const cJSON *point = points->child; point; point = point->next) {
            struct left_out **link = link_to(task->resource, point->string);
            if (*link)
                take_back(task->resource, link);
        }
    } else if (!task->succeeded && task->failure.status == M2M_NO_ANSWER) {
        then = task_fail;
    }
    cJSON_Delete(points);
    then(task);
}

void left_out_probe(struct task *task)
{
    const struct ae_resource *resource = task->resource;
    bool applies = task->ae->blocking == AE_BLOCKING_WORKS && resource->owner->writable_point;
    cJSON *points = applies ? doubtful_points(task) : NULL;
    if (!points || !points->child) {
        cJSON_Delete(points);
        task_next(task);
        return;
    }
    struct buf members = {0};
    members_add(points, NO_SUCH_ATTRIBUTE, NULL);
    members_print(&members, points, true);
    cJSON_Delete(points);
    task_update(task, resource->path, resource->type, members_text(&members), on_probed);
    buf_free(&members);
}

void left_out_try_again(struct ae_resource *resource)
{
    for (struct left_out *point = resource->left_out; point; point = point->next)
        point->is_being_retried = !point->is_former;
}

const char *left_out_find(const struct ae_resource *resource, const cJSON *attributes)
{
    for (const struct left_out *point = resource->left_out; point; point = point->next) {
        if (!point->is_former && json_member(attributes, point->attribute))
            return point->attribute;
    }
    return NULL;
}

void left_out_list(const struct ae_resource *resource,
                   void (*each)(void *context, const char *problem), void *context)
{
    for (const struct left_out *point = resource->left_out; point; point = point->next) {
        if (point->is_former)
            continue;
        char *text = explain(resource, point);
        each(context, text);
        free(text);
    }
}

void left_out_free(struct ae_resource *resource)
{
    while (resource->left_out)
        remove_point(&resource->left_out);
}
