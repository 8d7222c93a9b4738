/* Whatever a link hears, it accepts only an answer that is really among those bytes. */
#include "hw/link.h"
#include "hw/link/frame.h"
#include "hw/link/port.h"

#include <assert.h>
#include <string.h>

#define REQUEST_COUNT 3
#define SETTINGS_SIZE (2 + 2 * REQUEST_COUNT)

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static struct {
    const uint8_t *bytes;
    size_t left;
    size_t chunk;
    usec_t now;
    bool asked;
} input;

static bool open_port(struct hw_port *port, struct hw_result *result)
{
    (void)port;
    (void)result;
    return true;
}

static void ignore(struct hw_port *port)
{
    (void)port;
}

static bool send_frame(struct hw_port *port, const uint8_t *bytes, size_t length,
                       struct hw_result *result)
{
    (void)bytes;
    (void)length;
    input.asked = true;
    return open_port(port, result);
}

static int receive(struct hw_port *port, uint8_t *bytes, size_t size, usec_t until, bool wakeable,
                   struct hw_result *result)
{
    (void)port;
    (void)wakeable;
    (void)result;
    size_t length = input.chunk < size ? input.chunk : size;
    if (length > input.left)
        length = input.left;
    if (!input.asked || length == 0) {
        input.now = until > input.now ? until : input.now;
        return 0;
    }
    memcpy(bytes, input.bytes, length);
    input.bytes += length;
    input.left -= length;
    input.now += 3 * USEC_PER_MS;
    return (int)length;
}

static usec_t now(struct hw_port *port)
{
    (void)port;
    return input.now;
}

static bool wants_all(void *context, int slave_id)
{
    (void)context;
    return slave_id >= 0;
}

static void check_trace(void *context, const struct hw_trace *trace)
{
    (void)context;
    assert(trace->text[0] && strlen(trace->text) < HW_TRACE_TEXT_SIZE);
}

static void check_answer(const struct hw_line *line, const struct hw_request *request,
                         const struct hw_reply *reply, const uint8_t *data, size_t size)
{
    static uint16_t words[MODBUS_MAX_READ_BITS];
    struct hw_shape shape = hw_shape_of(1, request);
    size_t crc_size = hw_line_has_mbap(line) ? 0 : HW_CRC_SIZE;
    bool found = false;
    for (size_t at = 0; line->framing == HW_ASCII && at < size; at++) {
        uint8_t bytes[HW_MAX_MESSAGE + 1];
        size_t count = hw_frame_unhex(data + at + 1, size - at - 1, bytes, sizeof bytes);
        unsigned sum = 0;
        for (size_t i = 0; i < count; i++)
            sum += bytes[i];
        if (data[at] == ':' && count == shape.length + 1U && sum % 256 == 0 &&
            memcmp(bytes, shape.head, shape.head_length) == 0)
            return;
    }
    for (size_t at = 0; !found && at + shape.length + crc_size <= size; at++) {
        found = memcmp(data + at, shape.head, shape.head_length) == 0 &&
                (!crc_size || hw_frame_crc(data + at, shape.length + crc_size) == 0);
        if (found && !hw_request_is_write(request)) {
            hw_message_unpack((struct hw_message){data + at, shape.length}, request, words);
            found = memcmp(words, reply->words, request->count * sizeof words[0]) == 0;
        }
    }
    assert(found);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < SETTINGS_SIZE)
        return 0;
    static const uint16_t zeros[UINT8_MAX];
    static struct hw_reply reply;
    struct hw_line line = {.transport = (data[0] & 0x3F) % 3, .echo = data[0] & 4, .baud = 115200};
    if (data[0] & 0x40)
        line.transport = line.transport == HW_TCP ? HW_UDP : HW_RTU_OVER_UDP;
    if (data[0] & 0x80 && !hw_line_has_mbap(&line))
        line.framing = HW_ASCII;
    struct hw_slave_settings slave = {.id = 1, .timeout = 100 * USEC_PER_MS};
    struct hw_port port = {open_port, ignore, send_frame, receive, now, ignore};
    input.bytes = data + SETTINGS_SIZE;
    input.left = size - SETTINGS_SIZE;
    input.chunk = 1U + data[1];
    input.now = USEC_PER_SEC;
    struct hw_link *link = hw_link_new(&line, &port, NULL, NULL);
    hw_link_set_tracer(link, &(struct hw_tracer){wants_all, check_trace, NULL});
    for (size_t i = 0; i < REQUEST_COUNT; i++) {
        struct hw_request request = {data[2 + 2 * i] % 17, 0, data[3 + 2 * i], zeros};
        input.asked = false;
        hw_link_transact(link, &slave, &request, USEC_NEVER, &reply);
        if (reply.result.status == HW_OK)
            check_answer(&line, &request, &reply, data, size);
        else
            assert(reply.result.message[0]);
    }
    hw_link_close(link);
    return 0;
}
