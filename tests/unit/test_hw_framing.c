/* The bytes of each framing, and their trace, on a port that plays a script. */
#include "hw/link.h"
#include "hw/link/port.h"
#include "tests/unit/hw_rig.h"

#include <stdio.h>
#include <string.h>

#define BYTES(text) (const uint8_t *)(text), sizeof(text) - 1

static struct {
    usec_t now;
    char sent[64];
    const uint8_t *reply; /* is heard after the next request */
    size_t reply_length;
    bool asked;
    size_t chunk; /* bytes at a time */
    usec_t gap;   /* before each chunk */
    int opened;
    char trace[2048];
} script;

static struct hw_link *line;
static struct hw_reply reply;

static bool open_port(struct hw_port *port, struct hw_result *result)
{
    (void)port;
    (void)result;
    script.opened++;
    return true;
}

static void ignore(struct hw_port *port)
{
    (void)port;
}

static bool send_frame(struct hw_port *port, const uint8_t *bytes, size_t length,
                       struct hw_result *result)
{
    (void)port;
    (void)result;
    (void)snprintf(script.sent, sizeof script.sent, "%.*s", (int)length, bytes);
    script.asked = true;
    return true;
}

static int receive(struct hw_port *port, uint8_t *bytes, size_t size, usec_t until, bool wakeable,
                   struct hw_result *result)
{
    (void)port;
    (void)wakeable;
    (void)result;
    size_t length = script.reply_length < script.chunk ? script.reply_length : script.chunk;
    if (!script.asked || length == 0 || script.now + script.gap > until) {
        script.now = until > script.now ? until : script.now;
        return 0;
    }
    assert_true(length <= size);
    memcpy(bytes, script.reply, length);
    script.reply += length;
    script.reply_length -= length;
    script.now += script.gap;
    return (int)length;
}

static usec_t now(struct hw_port *port)
{
    (void)port;
    return script.now;
}

static bool wants(void *context, int slave_id)
{
    (void)context;
    return slave_id != 9;
}

static void show(void *context, const struct hw_trace *trace)
{
    (void)context;
    size_t used = strlen(script.trace);
    (void)snprintf(script.trace + used, sizeof script.trace - used, "%c%d %zu %s\n",
                   trace->sent ? '>' : '<', trace->slave_id, trace->length, trace->text);
}

static int close_line(void **state)
{
    (void)state;
    hw_link_close(line);
    line = NULL;
    return 0;
}

static void use(enum hw_transport transport, enum hw_framing framing, size_t chunk)
{
    static struct hw_port port = {open_port, ignore, send_frame, receive, now, ignore};
    close_line(NULL);
    memset(&script, 0, sizeof script);
    script.chunk = chunk;
    script.gap = MS;
    struct hw_line settings = {
        .transport = transport, .framing = framing, .baud = 115200, .parity = 'N', .stop_bits = 1};
    line = hw_link_new(&settings, &port, NULL, NULL);
    hw_link_set_tracer(line, &(struct hw_tracer){wants, show, NULL});
}

static enum hw_status ask(int id, struct hw_request request, const uint8_t *bytes, size_t length)
{
    script.reply = bytes;
    script.reply_length = length;
    script.asked = false;
    hw_link_transact(line, &(struct hw_slave_settings){.id = id, .timeout = SEC}, &request,
                     USEC_NEVER, &reply);
    return reply.result.status;
}

static const struct hw_request one_register = {3, 10, 1, NULL};

/* The request and its LRC are the usual example of Modbus ASCII. */
static void an_ascii_reply_is_read_however_it_is_cut_up(void **state)
{
    (void)state;
    for (size_t chunk = 1; chunk < 30; chunk++) {
        use(HW_SERIAL, HW_ASCII, chunk);
        assert_int_equal(ask(17, (struct hw_request){3, 0x6B, 3, NULL},
                             BYTES("\xFF:11:110306ae4156524340CC\r\n")),
                         HW_OK);
        assert_string_equal(script.sent, ":1103006B00037E\r\n");
        assert_memory_equal(reply.words, ((uint16_t[]){0xAE41, 0x5652, 0x4340}), 6);
    }
}

static void an_ascii_reply_may_pause_for_up_to_a_second(void **state)
{
    (void)state;
    use(HW_SERIAL, HW_ASCII, 8);
    script.gap = 900 * MS;
    assert_int_equal(ask(1, one_register, BYTES(":010302002AD0\r\n")), HW_OK);
    assert_int_equal(reply.words[0], 42);
}

static void no_changed_character_of_an_ascii_reply_gives_a_wrong_value(void **state)
{
    (void)state;
    for (size_t at = 0; at < 15; at++) {
        for (int character = 0; character < 256; character++) {
            uint8_t text[] = ":010302002AD0\r\n";
            text[at] = (uint8_t)character;
            use(HW_SERIAL, HW_ASCII, 100);
            if (ask(1, one_register, BYTES(text)) == HW_OK)
                assert_int_equal(reply.words[0], 42);
        }
    }
    use(HW_SERIAL, HW_ASCII, 100);
    assert_int_equal(ask(1, one_register, BYTES(":010302002BD0\r\n")), HW_BAD_FRAME);
    assert_non_null(strstr(reply.result.message, "bad LRC"));
}

static void seven_data_bits_and_two_characters_a_byte_set_the_time(void **state)
{
    (void)state;
    struct hw_line settings = {
        .framing = HW_ASCII, .baud = 9600, .seven_bits = true, .parity = 'E', .stop_bits = 1};
    assert_int_equal(hw_line_frame_size(&settings, 6), 17);
    assert_int_equal(hw_line_time(&settings, 96), 100 * MS);
}

static void a_length_that_is_one_short_leaves_the_stream_in_step(void **state)
{
    (void)state;
    for (size_t chunk = 1; chunk < 12; chunk++) {
        use(HW_TCP, HW_RTU, chunk);
        assert_int_equal(ask(1, one_register, BYTES("\0\1\0\0\0\2\1\x83\2")), HW_EXCEPTION);
        assert_true(reply.wrong_length && reply.result.exception == 2);
        assert_int_equal(ask(1, one_register, BYTES("")), HW_TIMEOUT);
        assert_int_equal(ask(1, one_register, BYTES("\0\2\0\0\0\2\1\x83\2\0\3\0\0\0\5\1\3\2\0\7")),
                         HW_OK);
        assert_true(!reply.wrong_length && reply.words[0] == 7);
        assert_int_equal(ask(1, one_register, BYTES("\0\4\0\0\0\4\1\3\2\1\0")), HW_OK);
        assert_true(reply.wrong_length && reply.words[0] == 256);
        assert_int_equal(script.opened, 1);
    }
}

static void an_exception_whose_length_is_too_great_is_taken_and_ends_the_connection(void **state)
{
    (void)state;
    use(HW_TCP, HW_RTU, 100);
    assert_int_equal(ask(1, one_register, BYTES("\0\1\0\0\0\6\1\x83\2")), HW_EXCEPTION);
    assert_false(hw_link_is_open(line));
}

static void only_the_units_that_mean_the_server_itself_may_be_answered_by_another(void **state)
{
    (void)state;
    use(HW_TCP, HW_RTU, 100);
    assert_int_equal(ask(255, one_register, BYTES("\0\1\0\0\0\5\1\3\2\0\7")), HW_OK);
    assert_int_equal(ask(2, one_register, BYTES("\0\2\0\0\0\5\1\3\2\0\7")), HW_BAD_FRAME);
}

static void a_datagram_that_is_cut_repeated_or_foreign_spoils_no_other(void **state)
{
    (void)state;
    use(HW_UDP, HW_RTU, 11);
    assert_int_equal(ask(1, one_register, BYTES("\0\1\0\0\0\5\1\3\2\0\7")), HW_OK);
    assert_int_equal(ask(1, one_register,
                         BYTES("\0\1\0\0\0\5\1\3\2\0\7"
                               "\0\2\0\0\0\x09\1\3\6\0\7"
                               "hello world"
                               "\0\2\0\0\0\5\1\3\2\0\x08")),
                     HW_OK);
    assert_int_equal(reply.words[0], 8);
    assert_int_equal(script.opened, 1);
}

static void the_trace_puts_each_frame_into_words(void **state)
{
    (void)state;
    use(HW_SERIAL, HW_ASCII, 100);
    ask(1, one_register, BYTES(":0103000A0001F1\r\n??:010302002AD0\r\n"));
    ask(9, one_register, BYTES(":090302002AC8\r\n"));
    ask(1, (struct hw_request){16, 1, 2, (uint16_t[]){5, 6}}, BYTES(":011000010002EC\r\n"));
    ask(1, one_register, BYTES(":090302002AC8\r\n:0183027A\r\n"));
    ask(2, one_register, BYTES(""));
    ask(1, one_register, BYTES(":020302002ACF\r\n:010302002AD0\r\n"));
    assert_string_equal(script.trace,
                        ">1 17 FC03 read of holdingRegister 0x000A\n"
                        "<1 17 the adapter's echo of the request\n"
                        "<1 2 no sound frame: noise, a bad checksum or a part of a frame\n"
                        "<1 15 reply to the FC03 read of holdingRegister 0x000A: 42\n"
                        ">1 27 FC16 write of holdingRegister 0x0001-0x0002: 5 6\n"
                        "<1 17 acknowledgement of the FC16 write of holdingRegister 0x0001-0x0002\n"
                        ">1 17 FC03 read of holdingRegister 0x000A\n"
                        "<9 15 a frame that answers no request, dropped\n"
                        "<1 11 exception 02 (Illegal data address)\n"
                        ">2 17 FC03 read of holdingRegister 0x000A\n"
                        "<2 0 slave 2 did not answer the read of holdingRegister 0x000A within "
                        "1000 ms; check its power, wiring, slaveID and line settings\n"
                        ">1 17 FC03 read of holdingRegister 0x000A\n"
                        "<2 15 taken for the late reply to an earlier request, and dropped\n"
                        "<1 15 reply to the FC03 read of holdingRegister 0x000A: 42\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_ascii_reply_is_read_however_it_is_cut_up),
        cmocka_unit_test(an_ascii_reply_may_pause_for_up_to_a_second),
        cmocka_unit_test(no_changed_character_of_an_ascii_reply_gives_a_wrong_value),
        cmocka_unit_test(seven_data_bits_and_two_characters_a_byte_set_the_time),
        cmocka_unit_test(a_length_that_is_one_short_leaves_the_stream_in_step),
        cmocka_unit_test(an_exception_whose_length_is_too_great_is_taken_and_ends_the_connection),
        cmocka_unit_test(only_the_units_that_mean_the_server_itself_may_be_answered_by_another),
        cmocka_unit_test(a_datagram_that_is_cut_repeated_or_foreign_spoils_no_other),
        cmocka_unit_test(the_trace_puts_each_frame_into_words),
    };
    return cmocka_run_group_tests(tests, NULL, close_line);
}
