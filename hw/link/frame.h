/* Builds request frames, and finds replies in what was heard. No I/O; any thread.
 *
 * libmodbus cannot be the receiver. It takes the first bytes that arrive for the reply, so echo,
 * noise or another slave's frame fails a good exchange; a late reply or our own echo passes for the
 * answer; and version 3.1.6 does not compare a write's acknowledgement with the write. */
#ifndef HW_LINK_FRAME_H
#define HW_LINK_FRAME_H

#include "hw/request.h"

#define HW_CRC_SIZE 2
#define HW_EXCEPTION_FLAG 0x80
#define HW_MAX_MESSAGE (1 + MODBUS_MAX_PDU_LENGTH)
#define HW_MAX_FRAME (2 * HW_MAX_MESSAGE + 5) /* in ASCII */

struct hw_frame {
    uint8_t bytes[HW_MAX_FRAME];
    size_t length;
};

/* A message is a frame without its checksum or TCP header: unit, function, data. */
struct hw_message {
    const uint8_t *bytes;
    size_t length;
};

/* The request must be valid. The message lies in `bytes`. */
struct hw_message hw_message_of(uint8_t unit, const struct hw_request *request,
                                uint8_t bytes[HW_MAX_MESSAGE]);

void hw_frame_rtu(struct hw_frame *frame, struct hw_message message);
void hw_frame_ascii(struct hw_frame *frame, struct hw_message message);
void hw_frame_tcp(struct hw_frame *frame, uint16_t transaction, struct hw_message message);
uint16_t hw_frame_crc(const uint8_t *bytes, size_t length);

/* Decodes pairs of hex digits up to anything else, and gives the number of bytes. */
size_t hw_frame_unhex(const uint8_t *text, size_t length, uint8_t *bytes, size_t size);

/* All that a request fixes of its answer. Answers to requests of one shape cannot be told apart. */
struct hw_shape {
    uint8_t head[6]; /* unit, function, then the byte count or what a write echoes */
    uint8_t head_length;
    uint8_t length; /* of the whole message */
};

struct hw_shape hw_shape_of(uint8_t unit, const struct hw_request *request);
bool hw_shape_equal(const struct hw_shape *a, const struct hw_shape *b);

/* Whether the message is such an answer, or an exception in place of one. */
bool hw_shape_fits(const struct hw_shape *shape, struct hw_message message);

/* Takes the registers or bits from the answer to a read. */
void hw_message_unpack(struct hw_message answer, const struct hw_request *request, uint16_t *words);

enum hw_found_kind {
    HW_FOUND_NOTHING,
    HW_FOUND_MESSAGE,
    HW_FOUND_ECHO,
    HW_FOUND_BROKEN_STREAM, /* on TCP, which has no way to find the next frame */
};

struct hw_found {
    enum hw_found_kind kind;
    size_t offset; /* the bytes before it are noise */
    size_t length;
    struct hw_message message;
    uint16_t transaction;
    bool begun;       /* the expected answer has begun but is not whole */
    bool damaged;     /* the expected answer is there in full, with a bad checksum */
    int length_error; /* by how much the TCP header overstates the message */
};

struct hw_search {
    const struct hw_shape *answer; /* or NULL */
    const struct hw_frame *echo;   /* or NULL */
    bool final;                    /* no more is coming, so look past what has only begun */
    uint8_t *decoded; /* for ASCII: HW_MAX_MESSAGE + 1 bytes, in which the message is left */
};

/* These find the first frame. */
struct hw_found hw_frame_find_rtu(const uint8_t *bytes, size_t length,
                                  const struct hw_search *search);
struct hw_found hw_frame_find_ascii(const uint8_t *bytes, size_t length,
                                    const struct hw_search *search);
struct hw_found hw_frame_find_tcp(const uint8_t *bytes, size_t length);

#endif
