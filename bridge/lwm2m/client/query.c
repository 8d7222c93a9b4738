#include "bridge/lwm2m/client/client.h"

#include "base/memory.h"
#include "bridge/lwm2m/variant.h"

#include <stdlib.h>

static bool is_readable(const struct tag *tag)
{
    return tag->kind != TAG_METHOD && tag->kind != TAG_TRIGGER;
}

static int compare_tags(const void *a, const void *b)
{
    return lwm2m_path_compare(&(*(struct tag *const *)a)->path, &(*(struct tag *const *)b)->path);
}

/* Whether anything lies within the paths, be it readable or not. */
static bool find_tags(struct query *query, struct virtual_client *client)
{
    uint64_t mark = ++client->last_mark;
    size_t total = 0;
    size_t count;

    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < query->paths.count; i++) {
            struct lwm2m_path path = lwm2m_path_cut(query->paths.items[i].path, LWM2M_RESOURCE);
            struct tag *first = lwm2m_tags_within(client, &path, &count);

            total += count;
            for (size_t k = 0; pass == 1 && k < count; k++) {
                if (is_readable(&first[k]) && first[k].mark != mark)
                    query->tags[query->tag_count++] = &first[k];
                first[k].mark = mark;
            }
        }
        if (pass == 0)
            query->tags = memory_zeroed((total < client->tag_count ? total : client->tag_count) + 1,
                                        sizeof(struct tag *));
    }
    qsort(query->tags, query->tag_count, sizeof(struct tag *), compare_tags);
    return total > 0;
}

static void find_variables(struct query *query, struct virtual_client *client)
{
    uint64_t mark = ++client->last_mark;
    size_t limit = query->tag_count;

    for (size_t i = 0; i < query->tag_count; i++)
        limit += query->tags[i]->member_count;
    query->variables = memory_zeroed(limit + 1, sizeof(struct tag *));
    for (size_t i = 0; i < query->tag_count; i++) {
        bool is_batch = query->tags[i]->kind == TAG_BATCH;
        struct tag **parts = is_batch ? query->tags[i]->members : &query->tags[i];

        for (size_t k = 0; k < (is_batch ? query->tags[i]->member_count : 1); k++) {
            if (parts[k]->kind == TAG_VARIABLE && parts[k]->mark != mark)
                query->variables[query->variable_count++] = parts[k];
            parts[k]->mark = mark;
        }
    }
}

enum coap_code lwm2m_query_open(struct query *query, struct virtual_client *client,
                                struct lwm2m_path base, struct lwm2m_records *paths,
                                struct coap_number accept)
{
    enum lwm2m_format format;

    *query = (struct query){.base = base, .paths = *paths, .accept = accept};
    *paths = (struct lwm2m_records){0};
    if (!find_tags(query, client))
        return COAP_NOT_FOUND;
    if (query->tag_count == 0 && base.depth >= LWM2M_RESOURCE)
        return COAP_METHOD_NOT_ALLOWED;
    if (accept.present &&
        (!lwm2m_format_of(accept.value, &format) || format == LWM2M_FORMAT_OLD_JSON ||
         (lwm2m_format_is_single(format) && base.depth < LWM2M_RESOURCE)))
        return COAP_NOT_ACCEPTABLE;
    find_variables(query, client);
    return 0;
}

void lwm2m_query_free(struct query *query)
{
    lwm2m_records_free(&query->paths);
    free(query->tags);
    free(query->variables);
    *query = (struct query){0};
}

/* LwM2M has no quality, so an Uncertain value is an error too. */
void lwm2m_reading_set(struct reading *reading, const struct tag *tag, const UA_DataValue *value)
{
    lwm2m_records_free(&reading->records);
    reading->status = value->hasStatus ? value->status & 0xffff0000 : UA_STATUSCODE_GOOD;
    if (!UA_StatusCode_isGood(reading->status))
        return;
    reading->status =
        value->hasValue && value->value.type
            ? lwm2m_records_add_variant(&reading->records, tag->path, &value->value, tag->type)
            : UA_STATUSCODE_BADNODATA;
}

static const struct reading *reading_of(const struct tag *tag, bool is_current)
{
    return is_current || tag->kind == TAG_CONSTANT ? &tag->current : &tag->fetched;
}

static struct lwm2m_value batch_value(const struct tag *batch, bool is_current)
{
    struct buf cbor = {0};

    cbor_put_array(&cbor, batch->member_count);
    for (size_t i = 0; i < batch->member_count; i++) {
        const struct lwm2m_records *records = &reading_of(batch->members[i], is_current)->records;
        size_t count = records->items->value.type == LWM2M_NONE ? 0 : records->count;

        if (count == 0 || records->items->path.depth == LWM2M_ELEMENT)
            cbor_put_array(&cbor, count);
        for (size_t k = 0; k < count; k++)
            lwm2m_value_to_cbor(&cbor, &records->items[k].value);
    }
    if (cbor.failed)
        memory_exhausted();
    return (struct lwm2m_value){.type = LWM2M_OPAQUE, .bytes = cbor.data, .length = cbor.length};
}

static bool is_asked_for(const struct query *query, const struct lwm2m_path *path)
{
    for (size_t i = 0; i < query->paths.count; i++)
        if (lwm2m_path_within(path, &query->paths.items[i].path))
            return true;
    return false;
}

static void collect(const struct query *query, bool is_current, struct lwm2m_records *out)
{
    for (size_t i = 0; i < query->tag_count; i++) {
        const struct tag *tag = query->tags[i];
        const struct lwm2m_records *records = &reading_of(tag, is_current)->records;

        if (tag->kind == TAG_BATCH && is_asked_for(query, &tag->path))
            lwm2m_records_add(out, tag->path, batch_value(tag, is_current));
        for (size_t k = 0; k < records->count; k++)
            if (is_asked_for(query, &records->items[k].path))
                lwm2m_records_add(out, records->items[k].path,
                                  lwm2m_value_copy(&records->items[k].value));
    }
}

/* Without an Accept, the shortest format that every server reads. */
static bool encode(const struct query *query, const struct lwm2m_records *records,
                   struct coap_number *number, struct buf *body)
{
    enum lwm2m_format format = LWM2M_FORMAT_TEXT;

    if (query->accept.present)
        lwm2m_format_of(query->accept.value, &format);
    else if (records->count == 1 && records->items->value.type == LWM2M_OPAQUE)
        format = LWM2M_FORMAT_OPAQUE;
    *number = query->accept.present ? query->accept : COAP_NUMBER(format);
    if (lwm2m_encode(format, &query->base, records, body))
        return true;
    buf_free(body);
    *number = COAP_NUMBER(LWM2M_FORMAT_TLV);
    return !query->accept.present && lwm2m_encode(LWM2M_FORMAT_TLV, &query->base, records, body);
}

struct coap_message lwm2m_query_answer(const struct query *query, bool is_current, struct buf *body)
{
    struct coap_message answer = {.code = COAP_CONTENT};
    struct lwm2m_records records = {0};
    char path[LWM2M_PATH_SIZE];

    for (size_t i = 0; i < query->variable_count && answer.code == COAP_CONTENT; i++) {
        UA_StatusCode status = reading_of(query->variables[i], is_current)->status;
        if (status == UA_STATUSCODE_GOOD)
            continue;
        answer.code = lwm2m_code_of(status, true);
        buf_printf(body, "%s: %s", lwm2m_path_format(&query->variables[i]->path, path),
                   UA_StatusCode_name(status));
    }
    if (answer.code == COAP_CONTENT) {
        collect(query, is_current, &records);
        if (records.count == 0 && query->base.depth == LWM2M_ELEMENT)
            answer = (struct coap_message){.code = COAP_NOT_FOUND};
        else if (!encode(query, &records, &answer.format, body))
            answer = (struct coap_message){.code = COAP_NOT_ACCEPTABLE};
        lwm2m_records_free(&records);
    }
    answer.body = body->data;
    answer.length = body->length;
    return answer;
}
