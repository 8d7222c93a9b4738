#include "bridge/coap/private.h"

#include <stdio.h>
#include <string.h>

const char *coap_code_text(enum coap_code code, char text[COAP_CODE_TEXT_SIZE])
{
    const char *phrase = coap_response_phrase((unsigned char)code);

    snprintf(text, COAP_CODE_TEXT_SIZE, "%u.%02u%s%s", (unsigned)code >> 5, (unsigned)code & 0x1f,
             phrase ? " " : "", phrase ? phrase : "");
    return text;
}

const char *coap_result_text(const struct coap_result *result, char text[COAP_CODE_TEXT_SIZE])
{
    return result->problem ? result->problem : coap_code_text(result->response.code, text);
}

uint64_t coap_digest(uint64_t digest, const void *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++)
        digest = (digest ^ ((const uint8_t *)bytes)[i]) * UINT64_C(0x100000001b3);
    return digest;
}

static bool is_request(enum coap_code code)
{
    return code >> 5 == 0;
}

static bool read_number(const coap_opt_t *option, struct coap_number *number)
{
    size_t length = coap_opt_length(option);

    if (length > 3)
        return false;
    *number = COAP_NUMBER(coap_decode_var_bytes(coap_opt_value(option), length));
    return true;
}

static bool read_slice(const coap_opt_t *option, struct coap_slice *slice)
{
    struct coap_number number;

    if (!read_number(option, &number) || (number.value & 7) == 7)
        return false;
    slice->present = true;
    slice->more = number.value & 8;
    slice->size = (size_t)16 << (number.value & 7);
    slice->offset = (number.value >> 4) * slice->size;
    return true;
}

static bool keep_text(struct coap_packet_text *text, const void *bytes, size_t length)
{
    if (length >= sizeof text->text - text->length)
        return false;
    memcpy(text->text + text->length, bytes, length);
    text->length += length;
    text->text[text->length] = '\0';
    return true;
}

/* Options come in the order of their numbers, so the path is whole before the first query. */
static bool read_text(const coap_opt_t *option, bool query, struct coap_message *message,
                      struct coap_packet_text *text)
{
    const uint8_t *value = coap_opt_value(option);
    size_t length = coap_opt_length(option);
    size_t count = 0;

    if (memchr(value, '\0', length))
        return false;
    if (!query)
        return !memchr(value, '/', length) && keep_text(text, "/", 1) &&
               keep_text(text, value, length);

    while (message->queries[count])
        count++;
    if (count == COAP_QUERY_LIMIT || !keep_text(text, "", 1))
        return false;
    message->queries[count] = text->text + text->length;
    return keep_text(text, value, length);
}

static bool read_option(coap_option_num_t number, const coap_opt_t *option,
                        struct coap_packet *packet, struct coap_packet_text *text)
{
    struct coap_message *message = &packet->message;
    bool request = is_request(message->code);

    switch (number) {
    case COAP_OPTION_ETAG:
        packet->etag =
            coap_digest(COAP_DIGEST_START, coap_opt_value(option), coap_opt_length(option));
        return true;
    case COAP_OPTION_OBSERVE:
        return read_number(option, &message->observe);
    case COAP_OPTION_LOCATION_PATH:
        return request || read_text(option, false, message, text);
    case COAP_OPTION_URI_PATH:
        return !request || read_text(option, false, message, text);
    case COAP_OPTION_CONTENT_FORMAT:
        return read_number(option, &message->format);
    case COAP_OPTION_URI_QUERY:
        return read_text(option, true, message, text);
    case COAP_OPTION_ACCEPT:
        return read_number(option, &message->accept);
    case COAP_OPTION_BLOCK2:
        return read_slice(option, &packet->block2);
    case COAP_OPTION_BLOCK1:
        return read_slice(option, &packet->block1);
    default:
        return true;
    }
}

bool coap_packet_read(const coap_pdu_t *pdu, struct coap_packet *packet,
                      struct coap_packet_text *text)
{
    coap_opt_iterator_t options;
    const coap_opt_t *option;
    const uint8_t *body;

    *packet = (struct coap_packet){.message.code = (enum coap_code)coap_pdu_get_code(pdu)};
    text->length = 0;
    text->text[0] = '\0';
    packet->message.body = coap_get_data(pdu, &packet->message.length, &body) ? (void *)body : "";

    bool good = true;
    coap_option_iterator_init(pdu, &options, COAP_OPT_ALL);
    while (good && (option = coap_option_next(&options)))
        good = read_option(options.number, option, packet, text);
    packet->message.path = text->text[0] ? text->text : "/";
    return good;
}

static bool add_number(coap_pdu_t *pdu, coap_option_num_t option, struct coap_number number)
{
    uint8_t bytes[4];

    return !number.present ||
           coap_add_option(pdu, option, coap_encode_var_safe(bytes, sizeof bytes, number.value),
                           bytes);
}

static bool add_slice(coap_pdu_t *pdu, coap_option_num_t option, const struct coap_slice *slice)
{
    uint32_t exponent = 0;

    if (!slice->present)
        return true;
    while ((size_t)16 << exponent < slice->size)
        exponent++;
    uint32_t block = (uint32_t)(slice->offset / slice->size);
    return add_number(pdu, option, COAP_NUMBER(block << 4 | (slice->more ? 8 : 0) | exponent));
}

static bool add_path(coap_pdu_t *pdu, coap_option_num_t option, const char *path)
{
    while (path && *path) {
        path += *path == '/';
        size_t length = strcspn(path, "/");
        if (length > 0 && !coap_add_option(pdu, option, length, (const uint8_t *)path))
            return false;
        path += length;
    }
    return true;
}

static bool add_options(coap_pdu_t *pdu, const struct coap_settings *settings,
                        const struct coap_packet *packet)
{
    const struct coap_message *message = &packet->message;
    bool request = is_request(message->code);
    uint32_t etag = (uint32_t)packet->etag;

    bool good = !packet->etag || coap_add_option(pdu, COAP_OPTION_ETAG, 4, (const uint8_t *)&etag);
    good =
        good && add_number(pdu, COAP_OPTION_OBSERVE, message->observe) &&
        add_path(pdu, request ? COAP_OPTION_URI_PATH : COAP_OPTION_LOCATION_PATH, message->path) &&
        add_number(pdu, COAP_OPTION_CONTENT_FORMAT, message->format);
    for (const char *const *query = message->queries; good && *query; query++)
        good = coap_add_option(pdu, COAP_OPTION_URI_QUERY, strlen(*query), (const uint8_t *)*query);
    good = good && add_number(pdu, COAP_OPTION_ACCEPT, message->accept) &&
           add_slice(pdu, COAP_OPTION_BLOCK2, &packet->block2) &&
           add_slice(pdu, COAP_OPTION_BLOCK1, &packet->block1);

    for (size_t i = 0; good && request && i < settings->extra_option_count; i++) {
        const struct coap_extra_option *extra = &settings->extra_options[i];
        if (!extra->only_with_body || message->length > 0)
            good = add_number(pdu, extra->number, COAP_NUMBER(extra->value));
    }
    return good;
}

bool coap_packet_send(const struct coap_stack *stack, coap_session_t *session, coap_pdu_type_t type,
                      coap_mid_t id, coap_bin_const_t token, const struct coap_packet *packet)
{
    const struct coap_message *message = &packet->message;
    const struct coap_slice *slice = is_request(message->code) ? &packet->block1 : &packet->block2;
    size_t offset = slice->present ? slice->offset : 0;
    size_t length = slice->present && slice->more ? slice->size : message->length - offset;

    /* libcoap would begin a handshake, or keep the packet for ever. */
    if (coap_session_get_state(session) == COAP_SESSION_STATE_NONE)
        return false;

    coap_pdu_t *pdu =
        coap_pdu_init(type, (coap_pdu_code_t)message->code, id, coap_session_max_pdu_size(session));
    if (!pdu)
        return false;
    if (!coap_add_token(pdu, token.length, token.s) ||
        !add_options(pdu, &stack->settings, packet) ||
        (length > 0 && !coap_add_data(pdu, length, (const uint8_t *)message->body + offset))) {
        coap_delete_pdu(pdu);
        return false;
    }
    return coap_send(session, pdu) != COAP_INVALID_MID;
}
