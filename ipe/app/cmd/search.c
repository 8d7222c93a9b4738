#include "ipe/app/cmd/search.h"

#include "hw/link/frame.h"
#include "hw/sunspec.h"
#include "ipe/app/cmd/field.h"
#include "ipe/app/cmd/line_options.h"
#include "sdt/identify.h"

#include <string.h>

#define READ_REQUEST_SIZE 6 /* without its frame */
#define SHORTEST_REPLY 3
#define ATTEMPTS 3

/* For a slave that seems to be there. */
#define LONG_TIMEOUT USEC_PER_SEC

/* After this many unanswered reads, a slave is assumed not to answer for registers that it lacks,
 * and the time-out is shortened. */
#define LONG_TIMEOUTS_ALLOWED 2
#define TIMEOUT_IN_TURNAROUNDS 3
#define MAX_IDENTIFY_READS 256

struct identify_read {
    struct hw_request request;
    bool has_words;
    uint16_t words[SDT_MAX_WORDS];
};

/* What one slave has been asked so far, since many profiles look at the same registers. */
struct identify_reads {
    struct identify_read items[MAX_IDENTIFY_READS];
    size_t count;
    int silences;
};

struct sweep {
    const struct search *search;
    const struct hw_line *line;
    struct hw_link *link;
    struct hw_reply reply;
    bool open[SEARCH_IDS];             /* wanted, and not yet found */
    bool may_have_replied[SEARCH_IDS]; /* late, or with a damaged frame */
    struct identify_reads identify_reads;
    struct hw_frame last_sent;
    bool ended;
    struct hw_result *failure;
};

static void watch_frame(void *context, bool sent, const uint8_t *bytes, size_t length)
{
    struct sweep *sweep = context;
    struct hw_frame *request = &sweep->last_sent;
    uint8_t id = bytes[0];

    if (sweep->search->show_frames)
        field_show_frame(NULL, sent, bytes, length);
    if (hw_line_has_mbap(sweep->line))
        return; /* its frames do not start with the slave's ID */
    if (sent) {
        memcpy(request->bytes, bytes, length);
        request->length = length;
        return;
    }
    bool is_echo = length == request->length && memcmp(bytes, request->bytes, length) == 0;

    if (is_echo || (int)length < hw_line_frame_size(sweep->line, SHORTEST_REPLY))
        return;
    if (sweep->line->framing == HW_RTU || hw_frame_unhex(bytes + 1, length - 1, &id, 1) == 1)
        sweep->may_have_replied[id] = true;
}

/* A TCP gateway answers in place of a slave that it cannot reach. */
static bool shows_a_slave(const struct hw_reply *reply)
{
    const struct hw_result *result = &reply->result;

    if (result->status == HW_EXCEPTION)
        return result->exception != MODBUS_EXCEPTION_GATEWAY_PATH &&
               result->exception != MODBUS_EXCEPTION_GATEWAY_TARGET;
    return result->status == HW_OK || reply->unsure;
}

static void ask(struct sweep *sweep, int id, const struct hw_request *request, usec_t timeout)
{
    const struct hw_slave_settings slave = line_options_unknown_slave(sweep->line, id, timeout);
    struct hw_reply *reply = &sweep->reply;

    hw_link_transact(sweep->link, &slave, request, USEC_NEVER, reply);
    /* Some TCP servers hang up on a unit that they lack, so that alone ends nothing. */
    if (!reply->sent) {
        *sweep->failure = reply->result;
        sweep->ended = true;
    }
}

/* It waits for the search's time-out, or for `least_timeout` if that is longer. */
static void ask_with_retries(struct sweep *sweep, int id, const struct hw_request *request,
                             usec_t least_timeout)
{
    usec_t timeout = sweep->search->timeout;

    for (int attempt = 0; attempt < ATTEMPTS && !sweep->ended; attempt++) {
        ask(sweep, id, request, timeout > least_timeout ? timeout : least_timeout);
        if (sweep->reply.result.status != HW_BAD_FRAME)
            break;
    }
}

static void note_turnaround(struct search_find *find, const struct hw_reply *reply)
{
    if (reply->turnaround > find->turnaround)
        find->turnaround = reply->turnaround;
}

static void send_identify_read(struct sweep *sweep, struct search_find *find,
                               const struct hw_request *request)
{
    struct identify_reads *reads = &sweep->identify_reads;

    ask_with_retries(sweep, find->id, request,
                     reads->silences < LONG_TIMEOUTS_ALLOWED
                         ? LONG_TIMEOUT
                         : find->turnaround * TIMEOUT_IN_TURNAROUNDS);
    note_turnaround(find, &sweep->reply);
    reads->silences += sweep->reply.result.status == HW_TIMEOUT;
}

/* The point's registers, which last until the next call; NULL if the slave does not give them. */
static const uint16_t *read_identify_point(struct sweep *sweep, struct search_find *find,
                                           const struct sdt_point *point)
{
    const struct hw_request request = {hw_read_function(point->table), point->address,
                                       point->length, NULL};
    struct identify_reads *reads = &sweep->identify_reads;
    const struct hw_reply *reply = &sweep->reply;

    for (const struct identify_read *read = reads->items; read < reads->items + reads->count;
         read++) {
        if (read->request.function == request.function &&
            read->request.address == request.address && read->request.count == request.count)
            return read->has_words ? read->words : NULL;
    }
    send_identify_read(sweep, find, &request);
    bool has_words = !sweep->ended && reply->result.status == HW_OK;

    if (reads->count < MAX_IDENTIFY_READS) {
        struct identify_read *read = &reads->items[reads->count++];

        read->request = request;
        read->has_words = has_words;
        memcpy(read->words, reply->words, point->length * sizeof read->words[0]);
    }
    return has_words ? reply->words : NULL;
}

static bool fits(struct sweep *sweep, struct search_find *find, const struct sdt_profile *profile)
{
    for (size_t i = 0; i < profile->identify_count; i++) {
        const uint16_t *words = read_identify_point(sweep, find, profile->identify[i].point);

        if (!words || !sdt_identify_passes(&profile->identify[i], words))
            return false;
    }
    return profile->identify_count > 0;
}

static void add_fit(struct search_find *find, const struct sdt_profile *profile)
{
    size_t place = find->fit_count;

    while (place > 0 && find->fits[place - 1]->identify_count < profile->identify_count)
        place--;
    if (place == SEARCH_MAX_FITS)
        return;
    if (find->fit_count < SEARCH_MAX_FITS)
        find->fit_count++;
    for (size_t i = find->fit_count - 1; i > place; i--)
        find->fits[i] = find->fits[i - 1];
    find->fits[place] = profile;
}

/* The marker is proof, where a profile's checks only make it likely, so this fit goes first. */
static void try_sunspec(struct sweep *sweep, struct search_find *find,
                        const struct sdt_profile *profile)
{
    struct sunspec_walk walk;
    struct hw_result failure;

    sunspec_walk_begin(&walk);
    while (walk.progress == SUNSPEC_WALKING && walk.chain.count == 0 && !sweep->ended) {
        const struct hw_request read = hw_sunspec_request(&walk);

        send_identify_read(sweep, find, &read);
        hw_sunspec_hear(&walk, &sweep->reply.result, sweep->reply.words, &failure);
    }
    if (walk.chain.count == 0)
        return;
    find->fit_count += find->fit_count < SEARCH_MAX_FITS;
    for (size_t i = find->fit_count - 1; i > 0; i--)
        find->fits[i] = find->fits[i - 1];
    find->fits[0] = profile;
}

static void identify(struct sweep *sweep, int id)
{
    const struct search *search = sweep->search;
    struct search_find find = {.id = id, .line = *sweep->line};

    sweep->identify_reads.count = 0;
    sweep->identify_reads.silences = 0;
    note_turnaround(&find, &sweep->reply);
    for (size_t i = 0; i < search->shipped->count; i++) {
        if (fits(sweep, &find, search->shipped->profiles[i]))
            add_fit(&find, search->shipped->profiles[i]);
    }
    for (size_t i = 0; i < search->shipped->count; i++) {
        if (strcmp(search->shipped->profiles[i]->name, SUNSPEC_PROFILE) == 0)
            try_sunspec(sweep, &find, search->shipped->profiles[i]);
    }
    sweep->open[id] = false;
    search->found(search->context, &find);
}

static void ask_everyone(struct sweep *sweep, const struct hw_request *question)
{
    const struct search *search = sweep->search;

    for (int id = 0; id < SEARCH_IDS && !sweep->ended; id++) {
        if (!sweep->open[id])
            continue;
        sweep->ended = !search->going_on(search->context, id);
        if (sweep->ended)
            break;
        ask(sweep, id, question, search->timeout);
        if (shows_a_slave(&sweep->reply))
            identify(sweep, id);
    }
}

static void follow_up(struct sweep *sweep, int id)
{
    const struct search *search = sweep->search;
    struct hw_result garbled = {0};

    for (size_t i = 0; i < search->question_count && !sweep->ended; i++) {
        ask_with_retries(sweep, id, &search->questions[i], LONG_TIMEOUT);
        if (shows_a_slave(&sweep->reply)) {
            identify(sweep, id);
            return;
        }
        if (sweep->reply.result.status == HW_BAD_FRAME)
            garbled = sweep->reply.result;
    }
    if (garbled.status != HW_OK && !sweep->ended)
        search->garbled(search->context, &garbled);
}

/* The reply of a slave that is slower than the time-out arrives while others are being asked, or
 * after the last. */
static void follow_up_possible_replies(struct sweep *sweep)
{
    const struct search *search = sweep->search;
    usec_t until = hw_link_now(sweep->link) + CONFIG_DEFAULT_TIMEOUT - search->timeout;

    while (hw_link_is_open(sweep->link) && hw_link_now(sweep->link) < until)
        hw_link_idle(sweep->link, until);
    for (int id = 0; id < SEARCH_IDS && !sweep->ended; id++) {
        if (!sweep->open[id] || !sweep->may_have_replied[id])
            continue;
        sweep->ended = !search->going_on(search->context, id);
        follow_up(sweep, id);
    }
}

bool search_line(const struct search *search, const struct hw_line *line,
                 const bool wanted[SEARCH_IDS], struct hw_result *result)
{
    struct sweep sweep = {.search = search, .line = line, .failure = result};

    memcpy(sweep.open, wanted, sizeof sweep.open);
    sweep.link = hw_link_open(line, watch_frame, &sweep, result);
    if (!sweep.link)
        return false;
    for (size_t i = 0; i < search->question_count; i++)
        ask_everyone(&sweep, &search->questions[i]);
    if (!sweep.ended && !hw_line_has_mbap(line))
        follow_up_possible_replies(&sweep);
    hw_link_close(sweep.link);
    return result->status == HW_OK;
}

bool search_ask_once(const struct search *search, const struct hw_line *line, int id)
{
    const struct hw_slave_settings slave = line_options_unknown_slave(line, id, search->timeout);
    struct hw_reply reply;
    struct hw_link *link =
        hw_link_open(line, search->show_frames ? field_show_frame : NULL, NULL, &reply.result);

    if (!link)
        return false;
    hw_link_transact(link, &slave, &search->questions[0], USEC_NEVER, &reply);
    hw_link_close(link);
    return shows_a_slave(&reply);
}

usec_t search_question_time(const struct search *search, const struct hw_line *line)
{
    return hw_line_time(line, hw_line_frame_size(line, READ_REQUEST_SIZE)) + search->timeout;
}
