/* The cse, ae and mqtt sections of a configuration file, which both programs have. What is wrong is
 * reported through the reader. One thread at a time. */
#ifndef IPE_ONEM2M_CONFIG_H
#define IPE_ONEM2M_CONFIG_H

#include "base/reader.h"
#include "ipe/onem2m/client.h"

struct m2m_config_text;

struct m2m_loader {
    const struct reader *reader;
    const char *folder; /* where relative paths start */
    bool with_secrets;  /* false leaves keys, certificates and passwords unread */
    const char *default_name;
    const char *default_listen;

    /* A list, NULL at first. What is read points into it, and into the tree. */
    struct m2m_config_text **texts;
};

/* Reads the three members of `root` into zeroed settings, and returns the AE's name. The url stays
 * NULL without a cse section, and `parallel` 0 unless it is given. The keys cse.dialect,
 * cse.writes and ae.heartbeat are allowed, and left to the caller. */
const char *m2m_config_read(const struct m2m_loader *loader, const cJSON *root,
                            struct m2m_settings *settings);

/* Reads url, tls, username and passwordFile from a section that names a broker. Returns the URL. */
const char *m2m_config_read_broker(const struct m2m_loader *loader, const cJSON *section,
                                   struct m2m_security *security);

/* The one line in the file that `key` names. NULL if there is none, or without `with_secrets`. */
const char *m2m_config_read_secret(const struct m2m_loader *loader, const cJSON *section,
                                   const char *key);

void m2m_config_free_texts(struct m2m_config_text *texts); /* wipes them; accepts NULL */

#endif
