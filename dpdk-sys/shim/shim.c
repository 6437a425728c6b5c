#include "shim.h"

// The Rust side reads these fields at their offsets, with these sizes.
#define FIELD_SIZE(field) sizeof(((struct rte_mbuf *)0)->field)
_Static_assert(FIELD_SIZE(data_off) == 2 && FIELD_SIZE(data_len) == 2 && FIELD_SIZE(pkt_len) == 4, "mbuf fields");

int seam_errno(void) {
	return rte_errno;
}

static ssize_t write_log(void *logger, const char *text, size_t length) {
	((seam_logger *)logger)(rte_log_cur_msg_loglevel(), (const uint8_t *)text, length);
	return length;
}

void seam_log_through(seam_logger *logger) {
	rte_openlog_stream(fopencookie(logger, "w", (cookie_io_functions_t){.write = write_log}));
}

uint64_t seam_cycles(void) {
	return rte_rdtsc();
}

bool seam_link_is_up(uint16_t port) {
	struct rte_eth_link link;
	return rte_eth_link_get_nowait(port, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
}

struct rte_mbuf *seam_mbuf_alloc(struct rte_mempool *pool) {
	return rte_pktmbuf_alloc(pool);
}

void seam_mbuf_free(struct rte_mbuf *mbuf) {
	rte_pktmbuf_free(mbuf);
}

uint16_t seam_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count) {
	return rte_eth_rx_burst(port, queue, mbufs, count);
}

uint16_t seam_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count) {
	return rte_eth_tx_burst(port, queue, mbufs, count);
}
