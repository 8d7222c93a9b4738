/* The bridge's certificate, and the certificates of its peers, in the folder pki/ of stateDir:
 * own/, trusted/, rejected/ and version.json. A peer is trusted only if its very certificate lies
 * in trusted/, so a change there counts at once. One thread at a time. */
#ifndef BRIDGE_UA_PKI_H
#define BRIDGE_UA_PKI_H

#include "bridge/adapter.h"

#define PKI_THUMBPRINT_SIZE 41 /* SHA-1 in hex, as OPC UA's tools show it */
#define PKI_TEXT_SIZE 256
#define PKI_OWN_CERTIFICATE "pki/own/certificate.der" /* below stateDir */
#define PKI_NEWER_MESSAGE                                                                          \
    "cannot use %s/pki: a newer ipe-bridge wrote it; install that version, or move the folder "    \
    "away"

enum pki_list {
    PKI_TRUSTED,
    PKI_REJECTED
};

extern const char *const pki_list_names[]; /* which are their folders' too */

struct pki_certificate {
    char thumbprint[PKI_THUMBPRINT_SIZE];
    char subject[PKI_TEXT_SIZE];
    char uri[PKI_TEXT_SIZE];
    time_t valid_from, valid_until;
};

/* Whether a later release has laid the folder out. It must then be neither used nor changed. */
bool pki_is_newer(const char *state_dir);

/* For a command, before it writes here. Under sudo the process goes on as the owner of the state
 * folder, since the service could not use folders that root has made. False, with the reason
 * logged, on failure. */
bool pki_become_owner(const char *state_dir);

/* Loads the bridge's certificate, or makes it for this machine and these further host names, which
 * NULL ends; there may be none. False, with the reason logged, on failure. */
bool pki_load_identity(const char *state_dir, const char *const *host_names,
                       struct adapter_identity *identity);
void pki_free_identity(struct adapter_identity *identity);

/* `state_dir` must outlast the verification. */
void pki_use_trust_list(const char *state_dir, UA_CertificateVerification *verification);

/* Whether a certificate that passed the verification has left trusted/ since. It is cheap. */
bool pki_is_distrusted(const char *state_dir, const UA_ByteString *bytes);

/* The caller clears `bytes`. False, and then they are empty, if it cannot be read. */
bool pki_read_file(const char *path, UA_ByteString *bytes);

/* The first certificate in the bytes, which are DER or PEM. False if there is none. */
bool pki_describe(const UA_ByteString *bytes, struct pki_certificate *certificate);

/* The caller frees the array. False, with errno, if the list is there and cannot be read. */
bool pki_read_list(const char *state_dir, enum pki_list list, struct pki_certificate **certificates,
                   size_t *count);

/* False, with errno, on failure. */
bool pki_move(const char *state_dir, const char *thumbprint, enum pki_list to);
bool pki_add(const char *state_dir, enum pki_list list, const UA_ByteString *bytes);

#endif
