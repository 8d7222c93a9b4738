#include "bridge/ua/pki.h"

#include "base/endpoint.h"
#include "base/folder.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/state.h"
#include "base/text.h"

#include <arpa/inet.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <gnutls/crypto.h>
#include <gnutls/x509.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define FORMAT_VERSION 1
#define VERSION_FILE "%s/pki/version.json"
#define KEY_BITS 2048
#define MAX_FILE_SIZE 65536
#define MAX_REJECTED 100
#define SHA1_SIZE 20
/* Fixed dates, because a gateway without a clock may make its certificate in 1970. */
#define VALID_FROM ((time_t)1577836800)                                   /* 2020 */
#define VALID_UNTIL (sizeof(time_t) > 4 ? (time_t)2871763200 : INT32_MAX) /* 2061, or 2038 */

const char *const pki_list_names[] = {[PKI_TRUSTED] = "trusted", [PKI_REJECTED] = "rejected"};

bool pki_read_file(const char *path, UA_ByteString *bytes)
{
    struct diag_list unsaid = {0};
    struct buf content = {0};
    bool is_read = text_read_bytes(path, MAX_FILE_SIZE, &content, &unsaid);

    diag_free(&unsaid);
    *bytes = (UA_ByteString){content.length, (UA_Byte *)content.data};
    if (!is_read)
        UA_ByteString_clear(bytes);
    return is_read;
}

/* Whole or not at all, even if the power fails. */
static bool write_file(char *path, const gnutls_datum_t *bytes, mode_t mode)
{
    char *draft = memory_format("%s.new", path);
    int fd =
        folder_make_for(path) ? open(draft, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, mode) : -1;
    bool is_written = fd >= 0 && write(fd, bytes->data, bytes->size) == (ssize_t)bytes->size &&
                      fsync(fd) == 0 && rename(draft, path) == 0;
    int error = errno;

    if (fd >= 0)
        close(fd);
    free(draft);
    errno = error;
    return is_written;
}

/* A peer may send its issuers' certificates after its own. */
static size_t first_der_size(const UA_ByteString *bytes)
{
    if (bytes->length < 4 || bytes->data[0] != 0x30 || bytes->data[1] != 0x82)
        return bytes->length;
    size_t size = 4 + ((size_t)bytes->data[2] << 8 | bytes->data[3]);

    return size < bytes->length ? size : bytes->length;
}

static gnutls_x509_crt_t parse(const UA_ByteString *bytes)
{
    const gnutls_datum_t datum = {bytes->data, (unsigned)first_der_size(bytes)};
    gnutls_x509_crt_t certificate;

    if (gnutls_x509_crt_init(&certificate) < 0)
        memory_exhausted();
    if (datum.size > 0 && gnutls_x509_crt_import(certificate, &datum,
                                                 datum.data[0] == 0x30 ? GNUTLS_X509_FMT_DER
                                                                       : GNUTLS_X509_FMT_PEM) >= 0)
        return certificate;
    gnutls_x509_crt_deinit(certificate);
    return NULL;
}

static void read_uri(gnutls_x509_crt_t certificate, char uri[PKI_TEXT_SIZE])
{
    for (unsigned i = 0;; i++) {
        size_t size = PKI_TEXT_SIZE - 1;
        int kind = gnutls_x509_crt_get_subject_alt_name(certificate, i, uri, &size, NULL);

        if (kind == GNUTLS_SAN_URI) {
            uri[size] = '\0';
            return;
        }
        if (kind < 0 && kind != GNUTLS_E_SHORT_MEMORY_BUFFER)
            break;
    }
    uri[0] = '\0';
}

static void print_thumbprint(const unsigned char digest[SHA1_SIZE], char text[PKI_THUMBPRINT_SIZE])
{
    for (size_t i = 0; i < SHA1_SIZE; i++)
        snprintf(text + 2 * i, 3, "%02X", digest[i]);
}

bool pki_describe(const UA_ByteString *bytes, struct pki_certificate *description)
{
    gnutls_x509_crt_t certificate = parse(bytes);
    unsigned char digest[SHA1_SIZE];
    size_t size = sizeof digest;
    gnutls_datum_t subject = {0};

    if (!certificate)
        return false;
    bool is_sound =
        gnutls_x509_crt_get_fingerprint(certificate, GNUTLS_DIG_SHA1, digest, &size) >= 0;

    if (is_sound)
        print_thumbprint(digest, description->thumbprint);
    (void)gnutls_x509_crt_get_dn2(certificate, &subject);
    snprintf(description->subject, PKI_TEXT_SIZE, "%s", subject.data ? (char *)subject.data : "");
    gnutls_free(subject.data);
    read_uri(certificate, description->uri);
    description->valid_from = gnutls_x509_crt_get_activation_time(certificate);
    description->valid_until = gnutls_x509_crt_get_expiration_time(certificate);
    gnutls_x509_crt_deinit(certificate);
    return is_sound;
}

bool pki_is_newer(const char *state_dir)
{
    char *path = memory_format(VERSION_FILE, state_dir);
    bool is_newer = state_is_newer(path, FORMAT_VERSION);

    free(path);
    return is_newer;
}

bool pki_become_owner(const char *state_dir)
{
    struct stat folder;

    if (geteuid() != 0 || stat(state_dir, &folder) != 0 || folder.st_uid == 0)
        return true;
    if (setegid(folder.st_gid) == 0 && seteuid(folder.st_uid) == 0)
        return true;
    log_error("cannot act as the owner of %s: %s; run this as the bridge's user", state_dir,
              strerror(errno));
    return false;
}

/* A folder without it has the first version, so a failure does no harm. */
static void write_version(const char *state_dir)
{
    char *path = memory_format(VERSION_FILE, state_dir);
    char *text = memory_format("{\"version\":%d}\n", FORMAT_VERSION);

    (void)state_keep_file(path, text);
    free(text);
    free(path);
}

/* The bridge's own. */

static int add_name(gnutls_x509_crt_t certificate, const char *name)
{
    unsigned char address[sizeof(struct in6_addr)];
    unsigned size = inet_pton(AF_INET, name, address) == 1    ? sizeof(struct in_addr)
                    : inet_pton(AF_INET6, name, address) == 1 ? sizeof address
                                                              : 0;

    if (size > 0)
        return gnutls_x509_crt_set_subject_alt_name(certificate, GNUTLS_SAN_IPADDRESS, address,
                                                    size, GNUTLS_FSAN_APPEND);
    return gnutls_x509_crt_set_subject_alt_name(certificate, GNUTLS_SAN_DNSNAME, name,
                                                (unsigned)strlen(name), GNUTLS_FSAN_APPEND);
}

static bool name_certificate(gnutls_x509_crt_t certificate, const char *const *host_names)
{
    char host[ENDPOINT_HOST_SIZE] = "localhost";

    (void)gethostname(host, sizeof host - 1);
    char *uri = memory_format("urn:%s:ipe-bridge", host);
    bool ok =
        gnutls_x509_crt_set_dn(certificate, "CN=ipe-bridge,O=modbus-ipe", NULL) >= 0 &&
        gnutls_x509_crt_set_subject_alt_name(certificate, GNUTLS_SAN_URI, uri,
                                             (unsigned)strlen(uri), GNUTLS_FSAN_APPEND) >= 0 &&
        add_name(certificate, host) >= 0 && add_name(certificate, "localhost") >= 0 &&
        add_name(certificate, "127.0.0.1") >= 0;

    for (; ok && host_names && *host_names; host_names++)
        ok = add_name(certificate, *host_names) >= 0;
    free(uri);
    return ok;
}

/* The usages are those that OPC 10000-6, 6.2.2 asks of a self-signed certificate. */
static bool sign_certificate(gnutls_x509_crt_t certificate, gnutls_x509_privkey_t key)
{
    const unsigned usage = GNUTLS_KEY_DIGITAL_SIGNATURE | GNUTLS_KEY_NON_REPUDIATION |
                           GNUTLS_KEY_KEY_ENCIPHERMENT | GNUTLS_KEY_DATA_ENCIPHERMENT |
                           GNUTLS_KEY_KEY_CERT_SIGN;
    unsigned char serial[16], key_id[SHA1_SIZE];
    size_t size = sizeof key_id;

    if (gnutls_rnd(GNUTLS_RND_NONCE, serial, sizeof serial) < 0)
        return false;
    serial[0] = 1; /* positive, and without a leading zero */
    return gnutls_x509_crt_set_version(certificate, 3) >= 0 &&
           gnutls_x509_crt_set_serial(certificate, serial, sizeof serial) >= 0 &&
           gnutls_x509_crt_set_activation_time(certificate, VALID_FROM) >= 0 &&
           gnutls_x509_crt_set_expiration_time(certificate, VALID_UNTIL) >= 0 &&
           gnutls_x509_crt_set_key(certificate, key) >= 0 &&
           gnutls_x509_crt_set_basic_constraints(certificate, 0, -1) >= 0 &&
           gnutls_x509_crt_set_key_usage(certificate, usage) >= 0 &&
           gnutls_x509_crt_set_key_purpose_oid(certificate, GNUTLS_KP_TLS_WWW_SERVER, 0) >= 0 &&
           gnutls_x509_crt_set_key_purpose_oid(certificate, GNUTLS_KP_TLS_WWW_CLIENT, 0) >= 0 &&
           gnutls_x509_crt_get_key_id(certificate, 0, key_id, &size) >= 0 &&
           gnutls_x509_crt_set_subject_key_id(certificate, key_id, size) >= 0 &&
           gnutls_x509_crt_set_authority_key_id(certificate, key_id, size) >= 0 &&
           gnutls_x509_crt_sign2(certificate, certificate, key, GNUTLS_DIG_SHA256, 0) >= 0;
}

/* The certificate is written last, so that it never lacks its key. */
static bool create_identity(char *certificate_path, char *key_path, const char *const *host_names)
{
    gnutls_x509_privkey_t key;
    gnutls_x509_crt_t certificate;
    gnutls_datum_t key_der = {0}, certificate_der = {0};

    if (gnutls_x509_privkey_init(&key) < 0 || gnutls_x509_crt_init(&certificate) < 0)
        memory_exhausted();
    bool is_made = gnutls_x509_privkey_generate(key, GNUTLS_PK_RSA, KEY_BITS, 0) >= 0 &&
                   name_certificate(certificate, host_names) &&
                   sign_certificate(certificate, key) &&
                   gnutls_x509_privkey_export2(key, GNUTLS_X509_FMT_DER, &key_der) >= 0 &&
                   gnutls_x509_crt_export2(certificate, GNUTLS_X509_FMT_DER, &certificate_der) >= 0;
    bool is_written = is_made && write_file(key_path, &key_der, 0600) &&
                      write_file(certificate_path, &certificate_der, 0644);

    if (!is_made)
        log_error("cannot make a certificate; check opcua.hostNames and this machine's name");
    else if (!is_written)
        log_error("cannot write %s: %s; make stateDir a writable folder", certificate_path,
                  strerror(errno));
    else
        log_info("made the certificate %s", certificate_path);
    gnutls_free(key_der.data);
    gnutls_free(certificate_der.data);
    gnutls_x509_crt_deinit(certificate);
    gnutls_x509_privkey_deinit(key);
    return is_written;
}

bool pki_load_identity(const char *state_dir, const char *const *host_names,
                       struct adapter_identity *identity)
{
    if (pki_is_newer(state_dir)) {
        log_error(PKI_NEWER_MESSAGE, state_dir);
        return false;
    }
    write_version(state_dir);

    char *certificate_path = memory_format("%s/" PKI_OWN_CERTIFICATE, state_dir);
    char *key_path = memory_format("%s/pki/own/key.der", state_dir);
    bool exists = access(certificate_path, F_OK) == 0 ||
                  create_identity(certificate_path, key_path, host_names);
    struct pki_certificate own;
    bool is_loaded = exists && pki_read_file(certificate_path, &identity->certificate) &&
                     pki_read_file(key_path, &identity->key) &&
                     pki_describe(&identity->certificate, &own) && own.uri[0];

    if (is_loaded)
        identity->application_uri = memory_format("%s", own.uri);
    else if (exists)
        log_error("cannot use %s and key.der beside it; they must be readable, in DER, and name an "
                  "application URI. Delete both to have new ones made",
                  certificate_path);
    free(certificate_path);
    free(key_path);
    return is_loaded;
}

void pki_free_identity(struct adapter_identity *identity)
{
    if (identity->key.data)
        explicit_bzero(identity->key.data, identity->key.length);
    UA_ByteString_clear(&identity->key);
    UA_ByteString_clear(&identity->certificate);
    free((char *)identity->application_uri);
}

/* The peers'. */

static char *path_in(const char *state_dir, enum pki_list list, const char *thumbprint)
{
    return memory_format("%s/pki/%s/%s.der", state_dir, pki_list_names[list], thumbprint);
}

static int is_listed(const struct dirent *entry)
{
    return strlen(entry->d_name) == PKI_THUMBPRINT_SIZE - 1 + strlen(".der") &&
           strcmp(entry->d_name + PKI_THUMBPRINT_SIZE - 1, ".der") == 0;
}

bool pki_read_list(const char *state_dir, enum pki_list list, struct pki_certificate **certificates,
                   size_t *count)
{
    char *folder = memory_format("%s/pki/%s", state_dir, pki_list_names[list]);
    struct dirent **entries = NULL;
    int found = scandir(folder, &entries, is_listed, alphasort);
    int error = errno;

    *count = 0;
    *certificates = memory_zeroed(found > 0 ? (size_t)found : 1, sizeof **certificates);
    for (int i = 0; i < found; i++) {
        char *path = memory_format("%s/%s", folder, entries[i]->d_name);
        UA_ByteString bytes;

        if (pki_read_file(path, &bytes) && pki_describe(&bytes, &(*certificates)[*count]))
            ++*count;
        UA_ByteString_clear(&bytes);
        free(path);
        free(entries[i]);
    }
    free(entries);
    free(folder);
    errno = error;
    return found >= 0 || error == ENOENT;
}

bool pki_move(const char *state_dir, const char *thumbprint, enum pki_list to)
{
    char *source = path_in(state_dir, to == PKI_TRUSTED ? PKI_REJECTED : PKI_TRUSTED, thumbprint);
    char *target = path_in(state_dir, to, thumbprint);
    bool is_moved = folder_make_for(target) && rename(source, target) == 0;

    free(source);
    free(target);
    return is_moved;
}

bool pki_add(const char *state_dir, enum pki_list list, const UA_ByteString *bytes)
{
    gnutls_x509_crt_t certificate = parse(bytes);
    struct pki_certificate description;
    gnutls_datum_t der = {0};
    bool is_added = false;

    errno = EINVAL;
    if (certificate && pki_describe(bytes, &description) &&
        gnutls_x509_crt_export2(certificate, GNUTLS_X509_FMT_DER, &der) >= 0) {
        char *path = path_in(state_dir, list, description.thumbprint);

        is_added = access(path, F_OK) == 0 || write_file(path, &der, 0644);
        free(path);
    }
    gnutls_free(der.data);
    gnutls_x509_crt_deinit(certificate);
    return is_added;
}

/* Byte for byte, so that nothing rests on SHA-1. */
static bool is_trusted(const char *state_dir, const char *thumbprint, const UA_ByteString *bytes)
{
    char *path = path_in(state_dir, PKI_TRUSTED, thumbprint);
    const UA_ByteString first = {first_der_size(bytes), bytes->data};
    UA_ByteString trusted;
    bool is_same = pki_read_file(path, &trusted) && UA_ByteString_equal(&first, &trusted);

    UA_ByteString_clear(&trusted);
    free(path);
    return is_same;
}

bool pki_is_distrusted(const char *state_dir, const UA_ByteString *bytes)
{
    unsigned char digest[SHA1_SIZE];
    char thumbprint[PKI_THUMBPRINT_SIZE];

    if (gnutls_hash_fast(GNUTLS_DIG_SHA1, bytes->data, first_der_size(bytes), digest) < 0)
        return false;
    print_thumbprint(digest, thumbprint);
    char *path = path_in(state_dir, PKI_TRUSTED, thumbprint);
    bool is_gone = access(path, F_OK) != 0 && errno == ENOENT;

    free(path);
    return is_gone;
}

static void reject(const char *state_dir, const struct pki_certificate *peer,
                   const UA_ByteString *bytes)
{
    struct pki_certificate *rejected;
    size_t count;

    (void)pki_read_list(state_dir, PKI_REJECTED, &rejected, &count);
    free(rejected);
    if (count >= MAX_REJECTED)
        log_warning("refused the untrusted certificate of %s, and did not keep it; empty "
                    "%s/pki/rejected, which is full",
                    peer->subject, state_dir);
    else if (!pki_add(state_dir, PKI_REJECTED, bytes))
        log_warning(
            "refused the untrusted certificate of %s, and cannot keep it: %s; make stateDir "
            "a writable folder",
            peer->subject, strerror(errno));
    else
        log_warning(
            "refused the untrusted certificate of %s; if it is yours, run `ipe-bridge trust "
            "-c FILE %s`",
            peer->subject, peer->thumbprint);
}

static UA_StatusCode verify_certificate(const UA_CertificateVerification *verification,
                                        const UA_ByteString *bytes)
{
    struct pki_certificate peer;
    time_t now = (time_t)(clock_wall() / USEC_PER_SEC);

    if (!pki_describe(bytes, &peer)) {
        log_warning("refused a certificate that is not X.509; check the peer's settings");
        return UA_STATUSCODE_BADCERTIFICATEINVALID;
    }
    if (!is_trusted(verification->context, peer.thumbprint, bytes)) {
        reject(verification->context, &peer, bytes);
        return UA_STATUSCODE_BADCERTIFICATEUNTRUSTED;
    }
    if (now < peer.valid_from || (peer.valid_until >= 0 && now > peer.valid_until)) {
        log_warning(
            "refused the certificate of %s, which %s; renew it, or set this machine's clock",
            peer.subject, now < peer.valid_from ? "is not valid yet" : "has expired");
        return UA_STATUSCODE_BADCERTIFICATETIMEINVALID;
    }
    return UA_STATUSCODE_GOOD;
}

static UA_StatusCode verify_uri(const UA_CertificateVerification *verification,
                                const UA_ByteString *bytes, const UA_String *uri)
{
    struct pki_certificate peer;

    (void)verification;
    if (!pki_describe(bytes, &peer))
        return UA_STATUSCODE_BADCERTIFICATEINVALID;
    UA_String certified = UA_STRING(peer.uri);

    if (UA_String_equal(uri, &certified))
        return UA_STATUSCODE_GOOD;
    log_warning(
        "refused %s, which calls itself \"%.*s\" while its certificate says \"%s\"; give it "
        "that application URI",
        peer.subject, (int)uri->length, uri->data ? (const char *)uri->data : "", peer.uri);
    return UA_STATUSCODE_BADCERTIFICATEURIINVALID;
}

void pki_use_trust_list(const char *state_dir, UA_CertificateVerification *verification)
{
    if (verification->clear)
        verification->clear(verification);
    *verification = (UA_CertificateVerification){
        .context = (char *)state_dir,
        .verifyCertificate = verify_certificate,
        .verifyApplicationURI = verify_uri,
        .logging = verification->logging,
    };
}
