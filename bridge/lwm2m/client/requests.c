#include "bridge/lwm2m/client/client.h"

#include "base/log.h"
#include "base/memory.h"
#include "bridge/lwm2m/variant.h"

#include <stdlib.h>
#include <string.h>

#define PENDING_LIMIT 256 /* requests of one client that wait for the OPC UA server */

/* A request that waits for the OPC UA server. */
struct job {
    struct virtual_client *client;
    struct coap_exchange *exchange;
    struct lwm2m_path path;

    struct query query;
    bool observes;

    struct tag **targets; /* of a write, in the order of its values */
    UA_WriteValue *values;
    size_t count;
};

enum coap_code lwm2m_code_of(UA_StatusCode status, bool is_read)
{
    switch (status & 0xffff0000) {
    case UA_STATUSCODE_BADUSERACCESSDENIED:
    case UA_STATUSCODE_BADSECURITYMODEINSUFFICIENT:
        return COAP_UNAUTHORIZED;
    case UA_STATUSCODE_BADNODEIDUNKNOWN:
    case UA_STATUSCODE_BADNODEIDINVALID:
    case UA_STATUSCODE_BADMETHODINVALID:
        return COAP_NOT_FOUND;
    case UA_STATUSCODE_BADNOTREADABLE:
    case UA_STATUSCODE_BADNOTWRITABLE:
    case UA_STATUSCODE_BADNOTEXECUTABLE:
    case UA_STATUSCODE_BADWRITENOTSUPPORTED:
        return COAP_METHOD_NOT_ALLOWED;
    case UA_STATUSCODE_BADOUTOFRANGE:
    case UA_STATUSCODE_BADTYPEMISMATCH:
    case UA_STATUSCODE_BADINVALIDARGUMENT:
    case UA_STATUSCODE_BADARGUMENTSMISSING:
    case UA_STATUSCODE_BADTOOMANYARGUMENTS:
        return is_read ? COAP_INTERNAL_ERROR : COAP_BAD_REQUEST;
    case UA_STATUSCODE_BADSERVERNOTCONNECTED:
    case UA_STATUSCODE_BADNOCOMMUNICATION:
    case UA_STATUSCODE_BADNOTCONNECTED:
    case UA_STATUSCODE_BADWAITINGFORINITIALDATA:
    case UA_STATUSCODE_BADTOOMANYOPERATIONS:
        return COAP_UNAVAILABLE;
    case UA_STATUSCODE_BADTIMEOUT: /* After these, a write may or may not have had its effect. */
    case UA_STATUSCODE_BADSECURECHANNELCLOSED:
    case UA_STATUSCODE_BADSESSIONCLOSED:
    case UA_STATUSCODE_BADCONNECTIONCLOSED:
    case UA_STATUSCODE_BADSHUTDOWN:
    case UA_STATUSCODE_GOODCOMPLETESASYNCHRONOUSLY:
        return COAP_GATEWAY_TIMEOUT;
    default:
        return COAP_INTERNAL_ERROR;
    }
}

static struct job *begin_job(struct virtual_client *client, struct coap_exchange *exchange,
                             const struct lwm2m_path *path)
{
    struct job *job = memory_zeroed(1, sizeof *job);

    job->client = client;
    job->exchange = exchange;
    job->path = *path;
    client->pending++;
    return job;
}

static void free_job(struct job *job)
{
    job->client->pending--;
    lwm2m_query_free(&job->query);
    for (size_t i = 0; i < job->count; i++)
        UA_Variant_clear(&job->values[i].value.value);
    free(job->values);
    free(job->targets);
    free(job);
}

static void end_job(struct job *job, enum coap_code code, const char *diagnostic)
{
    coap_exchange_reply_code(job->exchange, code, diagnostic);
    free_job(job);
}

/* If it cannot, it ends the job. */
static bool can_send(struct job *job)
{
    if (job->client->session.state != SESSION_READY)
        end_job(job, COAP_UNAVAILABLE, "there is no session with the OPC UA server");
    else if (job->client->pending > PENDING_LIMIT)
        end_job(job, COAP_UNAVAILABLE, "too many requests wait for the OPC UA server");
    else
        return true;
    return false;
}

static void send_job(struct job *job, void *request, int request_type, int response_type,
                     UA_ClientAsyncServiceCallback done)
{
    if (!lwm2m_session_send(job->client, request, request_type, response_type, done, job))
        end_job(job, COAP_UNAVAILABLE, "the request could not be sent to the OPC UA server");
}

static UA_StatusCode service_result(const UA_ResponseHeader *header, size_t results, size_t asked)
{
    return header->serviceResult != UA_STATUSCODE_GOOD ? header->serviceResult
           : results != asked                          ? UA_STATUSCODE_BADUNEXPECTEDERROR
                                                       : UA_STATUSCODE_GOOD;
}

/* ---- Read and observe ---- */

static void answer_read(struct job *job)
{
    struct buf body = {0};

    if (job->observes) {
        lwm2m_observe(job->client, job->exchange, &job->query);
    } else {
        struct coap_message answer = lwm2m_query_answer(&job->query, false, &body);
        coap_exchange_reply(job->exchange, &answer);
    }
    buf_free(&body);
    free_job(job);
}

static void on_read(UA_Client *ua, void *context, UA_UInt32 id, void *answer)
{
    struct job *job = context;
    const UA_ReadResponse *response = answer;
    const struct query *query = &job->query;
    UA_StatusCode status =
        service_result(&response->responseHeader, response->resultsSize, query->variable_count);

    (void)ua;
    (void)id;
    if (status != UA_STATUSCODE_GOOD) {
        job->client->registration.has_refused_observer |= job->observes;
        end_job(job, lwm2m_code_of(status, true), UA_StatusCode_name(status));
        return;
    }
    for (size_t i = 0; i < query->variable_count; i++) {
        struct tag *tag = query->variables[i];
        if (!job->observes)
            lwm2m_reading_set(&tag->fetched, tag, &response->results[i]);
        else if (!tag->is_live) /* or else notifications could go back in time */
            lwm2m_tag_changed(tag, &response->results[i]);
    }
    answer_read(job);
}

/* The null NodeId, which no server has, until its namespace is known. */
static UA_NodeId id_of(const struct node_name *name)
{
    return name->is_resolved ? name->id : UA_NODEID_NULL;
}

static void read_variables(struct job *job)
{
    const struct query *query = &job->query;
    UA_ReadRequest request = {.timestampsToReturn = UA_TIMESTAMPSTORETURN_NEITHER};

    if (query->variable_count == 0) {
        answer_read(job);
        return;
    }
    if (job->observes && job->client->session.state != SESSION_READY)
        job->client->registration.has_refused_observer = true;
    if (!can_send(job))
        return;
    request.nodesToReadSize = query->variable_count;
    request.nodesToRead = memory_zeroed(query->variable_count, sizeof *request.nodesToRead);
    for (size_t i = 0; i < query->variable_count; i++) {
        request.nodesToRead[i].nodeId = id_of(&query->variables[i]->node);
        request.nodesToRead[i].attributeId = UA_ATTRIBUTEID_VALUE;
    }
    send_job(job, &request, UA_TYPES_READREQUEST, UA_TYPES_READRESPONSE, on_read);
    free(request.nodesToRead);
}

static void serve_read(struct job *job, const struct coap_message *request)
{
    struct lwm2m_records paths = {0};
    struct coap_number accept = request->accept;

    if (request->code == COAP_GET) {
        lwm2m_records_add(&paths, job->path, (struct lwm2m_value){0});
    } else {
        if (!lwm2m_format_is_senml(request->format.value)) {
            end_job(job, COAP_UNSUPPORTED_FORMAT, NULL);
            return;
        }
        const char *problem =
            lwm2m_decode_paths(request->format.value, request->body, request->length, &paths);
        if (problem) {
            end_job(job, COAP_BAD_REQUEST, problem);
            return;
        }
        if (!accept.present)
            accept = request->format;
    }

    struct coap_observer observer = coap_exchange_observer(job->exchange);
    job->observes = request->observe.present && request->observe.value == 0;
    if (request->observe.present && !job->observes)
        lwm2m_observe_cancel(job->client, &observer);

    enum coap_code refusal = lwm2m_query_open(&job->query, job->client, job->path, &paths, accept);
    if (refusal)
        end_job(job, refusal, NULL);
    else
        read_variables(job);
}

static void print_link(const struct virtual_client *client, const struct lwm2m_path *path,
                       struct buf *out)
{
    char text[LWM2M_PATH_SIZE];

    buf_printf(out, "%s<%s>", out->length > 0 ? "," : "", lwm2m_path_format(path, text));
    lwm2m_attributes_print(client, path, out);
}

static void serve_discover(struct job *job, const struct tag *tags, size_t count)
{
    struct buf links = {0};

    if (job->path.depth == LWM2M_OBJECT)
        print_link(job->client, &job->path, &links);
    for (size_t i = 0; i < count; i++) {
        struct lwm2m_path instance = lwm2m_path_cut(tags[i].path, LWM2M_INSTANCE);
        if (job->path.depth <= LWM2M_INSTANCE &&
            (i == 0 || !lwm2m_path_within(&tags[i - 1].path, &instance)))
            print_link(job->client, &instance, &links);
        print_link(job->client, &tags[i].path, &links);
    }
    coap_exchange_reply(job->exchange,
                        &(struct coap_message){.code = COAP_CONTENT,
                                               .format = COAP_NUMBER(LWM2M_FORMAT_LINKS),
                                               .body = links.data,
                                               .length = links.length});
    buf_free(&links);
    free_job(job);
}

/* ---- Write ---- */

static bool is_done(UA_StatusCode status)
{
    return UA_StatusCode_isGood(status) && status != UA_STATUSCODE_GOODCOMPLETESASYNCHRONOUSLY;
}

static void end_command(struct job *job, const char *verb, UA_StatusCode status,
                        const char *outcome)
{
    char path[LWM2M_PATH_SIZE];

    log_audit("%s %s %s%s: %s", job->client->registration.url_text, verb, job->client->endpoint,
              lwm2m_path_format(&job->path, path), outcome);
    if (is_done(status))
        end_job(job, COAP_CHANGED, NULL);
    else
        end_job(job, lwm2m_code_of(status, false), outcome);
}

/* OPC UA writes each value by itself, so some may succeed where others fail. */
static void on_written(UA_Client *ua, void *context, UA_UInt32 id, void *answer)
{
    struct job *job = context;
    const UA_WriteResponse *response = answer;
    UA_StatusCode status =
        service_result(&response->responseHeader, response->resultsSize, job->count);
    size_t results = status == UA_STATUSCODE_GOOD ? job->count : 0;
    struct buf outcome = {0};
    size_t written = 0;
    char path[LWM2M_PATH_SIZE];

    (void)ua;
    (void)id;
    for (size_t i = 0; i < results; i++) {
        written += is_done(response->results[i]);
        if (!is_done(response->results[i]) && is_done(status)) {
            status = response->results[i];
            buf_printf(&outcome, "%s: ", lwm2m_path_format(&job->targets[i]->path, path));
        }
    }
    buf_puts(&outcome, UA_StatusCode_name(status));
    if (results > 1)
        buf_printf(&outcome, "; %zu of %zu values were written", written, results);
    end_command(job, "writes", status, buf_text(&outcome));
    buf_free(&outcome);
}

/* 0, or the error to answer with. */
static enum coap_code add_value(struct job *job, struct tag *tag, struct lwm2m_record *run,
                                size_t count)
{
    if (tag->kind != TAG_VARIABLE || !tag->is_writable)
        return COAP_METHOD_NOT_ALLOWED;
    if (!tag->data_type || !tag->node.is_resolved)
        return lwm2m_code_of(tag->fault, true);
    if (tag->mark == job->client->last_mark)
        return COAP_BAD_REQUEST;
    tag->mark = job->client->last_mark;

    enum lwm2m_type type = tag->type ? tag->type : lwm2m_type_from_ua(tag->data_type);
    bool is_array = run->path.depth == LWM2M_ELEMENT || run->value.type == LWM2M_NONE;
    for (size_t i = 0; i < count; i++)
        if ((run[i].path.depth == LWM2M_ELEMENT && run[i].path.id[3] != i) ||
            (run[i].value.type != LWM2M_NONE && !lwm2m_value_cast(&run[i].value, type)))
            return COAP_BAD_REQUEST;

    UA_WriteValue *value = &job->values[job->count];
    if (is_array != tag->is_array ||
        !lwm2m_records_to_variant(run, count, tag->data_type, is_array, &value->value.value))
        return COAP_BAD_REQUEST;
    value->nodeId = tag->node.id;
    value->attributeId = UA_ATTRIBUTEID_VALUE;
    value->value.hasValue = true;
    job->targets[job->count++] = tag;
    return 0;
}

static enum coap_code add_member(struct job *job, struct tag *member, const struct cbor_item *item)
{
    struct lwm2m_records records = {0};
    struct lwm2m_value value = {0};
    bool good = item->type == CBOR_ARRAY || lwm2m_value_from_cbor(item, &value);

    if (item->type != CBOR_ARRAY || item->length == 0)
        lwm2m_records_add(&records, member->path, value);
    for (const struct cbor_item *element = item->type == CBOR_ARRAY ? item->first : NULL; element;
         element = element->next) {
        good &= lwm2m_value_from_cbor(element, &value) && value.type != LWM2M_NONE;
        lwm2m_records_add(&records, lwm2m_path_child(member->path, (uint16_t)records.count), value);
    }
    enum coap_code refusal =
        good ? add_value(job, member, records.items, records.count) : COAP_BAD_REQUEST;
    lwm2m_records_free(&records);
    return refusal;
}

/* A null leaves its member alone. `refused_path` is set to the member that is refused. */
static enum coap_code add_batch(struct job *job, const struct tag *batch,
                                struct lwm2m_record *record, struct lwm2m_path *refused_path)
{
    const char *problem;
    struct cbor_item *list =
        record->path.depth == LWM2M_RESOURCE && lwm2m_value_cast(&record->value, LWM2M_OPAQUE)
            ? cbor_decode(record->value.bytes, record->value.length, &problem)
            : NULL;
    bool fits = list && list->type == CBOR_ARRAY && list->length == batch->member_count;
    enum coap_code refusal = fits ? 0 : COAP_BAD_REQUEST;
    struct tag **member = batch->members;

    for (const struct cbor_item *item = fits ? list->first : NULL; item && !refusal;
         item = item->next, member++) {
        *refused_path = (*member)->path;
        if (item->type != CBOR_NULL)
            refusal = add_member(job, *member, item);
    }
    cbor_free(list);
    return refusal;
}

static enum coap_code add_values(struct job *job, struct lwm2m_records *records, bool replaces,
                                 struct lwm2m_path *refused_path)
{
    size_t limit = job->client->tag_count;
    enum coap_code refusal = 0;

    job->values = memory_zeroed(limit, sizeof *job->values);
    job->targets = memory_zeroed(limit, sizeof(struct tag *));
    job->client->last_mark++;
    for (size_t first = 0, count; !refusal && first < records->count; first += count) {
        struct lwm2m_record *run = &records->items[first];
        size_t found;

        *refused_path = lwm2m_path_cut(run->path, LWM2M_RESOURCE);
        struct tag *tag = lwm2m_tags_within(job->client, refused_path, &found);
        count = lwm2m_records_run(records, first);
        if (!tag)
            refusal = COAP_NOT_FOUND;
        else if (tag->kind == TAG_BATCH)
            refusal = add_batch(job, tag, run, refused_path);
        else if (tag->is_array && !replaces) /* some servers would take the part for the whole */
            refusal = COAP_METHOD_NOT_ALLOWED;
        else
            refusal = add_value(job, tag, run, count);
    }
    return refusal;
}

/* Nothing is written unless every value fits. */
static void serve_write(struct job *job, const struct coap_message *request)
{
    bool replaces = request->code == COAP_PUT && job->path.depth < LWM2M_ELEMENT;
    enum lwm2m_format format;
    struct lwm2m_records records = {0};
    struct lwm2m_path refused_path;
    char path[LWM2M_PATH_SIZE];

    if (!request->format.present || !lwm2m_format_of(request->format.value, &format)) {
        end_job(job, request->format.present ? COAP_UNSUPPORTED_FORMAT : COAP_BAD_REQUEST, NULL);
        return;
    }
    const char *problem =
        lwm2m_decode(format, &job->path, request->body, request->length, &records);
    if (problem || records.count == 0) {
        end_job(job, COAP_BAD_REQUEST, problem ? problem : "it has no value");
        return;
    }
    if (!can_send(job)) {
        lwm2m_records_free(&records);
        return;
    }
    enum coap_code refusal = add_values(job, &records, replaces, &refused_path);
    lwm2m_records_free(&records);
    if (refusal) {
        char *why = memory_format(
            "%s %s; nothing was written", lwm2m_path_format(&refused_path, path),
            refusal == COAP_BAD_REQUEST ? "cannot hold that value" : "cannot be written");
        log_warning("virtual client %s: %s", job->client->endpoint, why);
        end_job(job, refusal, why);
        free(why);
    } else if (job->count == 0) {
        end_job(job, COAP_CHANGED, NULL);
    } else {
        UA_WriteRequest write = {.nodesToWrite = job->values, .nodesToWriteSize = job->count};
        send_job(job, &write, UA_TYPES_WRITEREQUEST, UA_TYPES_WRITERESPONSE, on_written);
    }
}

/* ---- Execute ---- */

static void on_called(UA_Client *ua, void *context, UA_UInt32 id, void *answer)
{
    const UA_CallResponse *response = answer;
    UA_StatusCode status = service_result(&response->responseHeader, response->resultsSize, 1);

    (void)ua;
    (void)id;
    if (status == UA_STATUSCODE_GOOD)
        status = response->results->statusCode;
    end_command(context, "executes", status, UA_StatusCode_name(status));
}

static void serve_execute(struct job *job, const struct tag *tag,
                          const struct coap_message *request)
{
    UA_Variant values[LWM2M_ARGUMENT_LIMIT] = {0};
    UA_CallMethodRequest method = {
        .objectId = id_of(&tag->object),
        .methodId = id_of(&tag->node),
        .inputArguments = values,
        .inputArgumentsSize = tag->argument_count,
    };
    UA_CallRequest call = {.methodsToCall = &method, .methodsToCallSize = 1};

    if (tag->kind == TAG_TRIGGER) {
        lwm2m_client_update_soon(job->client);
        end_job(job, COAP_CHANGED, NULL);
    } else if (tag->kind != TAG_METHOD) {
        end_job(job, COAP_METHOD_NOT_ALLOWED, NULL);
    } else if (!lwm2m_arguments_parse(request->body, request->length, tag->arguments,
                                      tag->argument_count, values)) {
        end_job(job, COAP_BAD_REQUEST,
                "the arguments do not fit; write them like 0='2.5',1='fast'");
    } else if (can_send(job)) {
        send_job(job, &call, UA_TYPES_CALLREQUEST, UA_TYPES_CALLRESPONSE, on_called);
    }
    for (size_t i = 0; i < tag->argument_count; i++)
        UA_Variant_clear(&values[i]);
}

void lwm2m_client_serve(void *context, struct coap_exchange *exchange,
                        const struct coap_message *request)
{
    struct virtual_client *client = context;
    enum coap_code method = request->code;
    struct lwm2m_path path;
    size_t count;

    bool is_path = lwm2m_path_parse(request->path, &path);
    struct lwm2m_path resource = lwm2m_path_cut(path, LWM2M_RESOURCE);
    const struct tag *tags = is_path ? lwm2m_tags_within(client, &resource, &count) : NULL;
    struct job *job = begin_job(client, exchange, &path);
    bool is_root = path.depth == LWM2M_ROOT;

    if (!tags)
        end_job(job, is_path && path.id[0] == 0 ? COAP_UNAUTHORIZED : COAP_NOT_FOUND, NULL);
    else if (method == COAP_GET && !is_root && request->accept.value == LWM2M_FORMAT_LINKS)
        serve_discover(job, tags, count);
    else if (method == (is_root ? COAP_FETCH : COAP_GET))
        serve_read(job, request);
    else if (method == COAP_PUT && !is_root && request->queries[0] && request->length == 0)
        end_job(job,
                path.depth == LWM2M_ELEMENT
                    ? COAP_METHOD_NOT_ALLOWED
                    : lwm2m_attributes_write(client, &path, request->queries),
                NULL);
    else if ((method == COAP_PUT && path.depth >= LWM2M_INSTANCE) ||
             (method == COAP_POST && path.depth == LWM2M_INSTANCE) ||
             (method == COAP_IPATCH && is_root))
        serve_write(job, request);
    else if (method == COAP_POST && path.depth == LWM2M_RESOURCE)
        serve_execute(job, tags, request);
    else
        end_job(job, COAP_METHOD_NOT_ALLOWED, NULL);
}
