/* The addresses of a CSE, a broker and the listener. Any thread. */
#ifndef IPE_ONEM2M_URL_H
#define IPE_ONEM2M_URL_H

#include "base/buf.h"
#include "ipe/onem2m/bounds.h"

struct m2m_url {
    char scheme[8];         /* http, https, mqtt or mqtts */
    char host[M2M_ID_SIZE]; /* an IPv6 address without its brackets */
    int port;               /* the scheme's own unless given */
    char path[M2M_ID_SIZE]; /* still escaped, without a slash at its end; "" if there is none */
    bool tls;
};

/* `scheme` is "http" or "mqtt", and allows its TLS form too. Returns NULL, or what is wrong. The
 * reason never quotes the URL, which may hold a password. */
const char *m2m_url_parse(const char *text, const char *scheme, struct m2m_url *url);

/* Appends host:port. */
void m2m_url_put_authority(struct buf *out, const char *host, int port);

/* Appends `text`, percent-escaping all but unreserved characters and those in `keep`. */
void m2m_url_put_escaped(struct buf *out, const char *text, const char *keep);

#endif
