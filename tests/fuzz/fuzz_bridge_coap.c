/* The options of a datagram that libcoap has accepted. */
#include "bridge/coap/private.h"

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct coap_packet packet;
    struct coap_packet_text text;

    coap_startup();
    coap_set_log_level((coap_log_t)0);
    coap_pdu_t *pdu = coap_pdu_init(COAP_MESSAGE_CON, COAP_EMPTY_CODE, 0, size);
    if (pdu && coap_pdu_parse(COAP_PROTO_UDP, data, size, pdu) &&
        coap_packet_read(pdu, &packet, &text)) {
        size_t length = strlen(packet.message.path) + packet.message.length;
        for (const char *const *query = packet.message.queries; *query; query++)
            length += strlen(*query);
        if (*packet.message.path != '/' || length > size || packet.block1.size > 1024 ||
            packet.block2.size > 1024)
            abort();
    }
    coap_delete_pdu(pdu);
    return 0;
}
