// What bindgen cannot reach: DPDK's inline functions and macros, and the mbuf's
// fields, whose nesting changes from release to release.
#include <stdbool.h>
#include <stddef.h>

#include <rte_cycles.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_lcore.h>
#include <rte_log.h>
#include <rte_mbuf.h>

enum {
	SEAM_MBUF_BUF_ADDR = offsetof(struct rte_mbuf, buf_addr),
	SEAM_MBUF_DATA_OFF = offsetof(struct rte_mbuf, data_off),
	SEAM_MBUF_DATA_LEN = offsetof(struct rte_mbuf, data_len),
	SEAM_MBUF_PKT_LEN = offsetof(struct rte_mbuf, pkt_len),
	SEAM_MBUF_OVERHEAD = sizeof(struct rte_mbuf) + 4 * RTE_CACHE_LINE_SIZE,
	SEAM_LOG_WARNING = RTE_LOG_WARNING,
	SEAM_POOL_CACHE_MAX = RTE_MEMPOOL_CACHE_MAX_SIZE,
};

static const uint64_t SEAM_RSS_HASHES = RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_MPLS;
static const uint64_t SEAM_TX_FAST_FREE = RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE;

typedef void seam_logger(uint32_t level, const uint8_t *text, size_t length);

int seam_errno(void);
void seam_log_through(seam_logger *logger);
uint64_t seam_cycles(void);
bool seam_link_is_up(uint16_t port);
struct rte_mbuf *seam_mbuf_alloc(struct rte_mempool *pool);
void seam_mbuf_free(struct rte_mbuf *mbuf);
uint16_t seam_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
uint16_t seam_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);

void *seam_lpm6_create(uint32_t routes, uint32_t groups);
int seam_lpm6_add(void *lpm, const void *prefix, uint8_t length, uint32_t next_hop);
void seam_lpm6_lookup(void *lpm, void *addresses, int32_t *next_hops, uint32_t count);
void seam_lpm6_free(void *lpm);
void *seam_fib6_create(uint32_t routes, uint32_t groups);
int seam_fib6_add(void *fib, const void *prefix, uint8_t length, uint32_t next_hop);
void seam_fib6_lookup(void *fib, void *addresses, uint64_t *next_hops, uint32_t count);
void seam_fib6_free(void *fib);
