// SPDX-License-Identifier: GPL-2.0
/* Code that looks at the page behind an object, as storage and network drivers do. */
#include <linux/bvec.h>
#include <linux/mm.h>
#include <linux/net.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/socket.h>
#include <linux/uio.h>
#include <linux/vmalloc.h>
#include <net/net_namespace.h>

#include "expect.h"

/* Objects of this size cross from one page to the next. */
#define SIZE	(round_down(PAGE_SIZE, SZ_8K) + 1250)

static void frames_count_as_slab_memory(void)
{
	struct page *page = alloc_page(GFP_KERNEL);
	size_t size;
	void *p;

	expect(sendpage_ok(page) && !PageSlab(page) && !folio_test_slab(page_folio(page)));
	__free_page(page);
	for (size = 8; size <= SZ_8M; size *= 4) {
		p = kvmalloc(size, GFP_KERNEL);
		page = is_vmalloc_addr(p) ? vmalloc_to_page(p + size - 1) :
					    virt_to_page(p + size - 1);
		expect(!sendpage_ok(page) && PageSlab(page) && folio_test_slab(page_folio(page)));
		kvfree(p);
	}
}

#if defined(MSG_SPLICE_PAGES) && defined(CONFIG_UNIX)
static void the_peer_reads_what_was_sent(void)
{
	struct socket *near, *far;
	struct msghdr msg = {};
	struct bio_vec bvec;
	char *p;

	expect(!sock_create_kern(&init_net, AF_UNIX, SOCK_STREAM, 0, &near));
	expect(!sock_create_kern(&init_net, AF_UNIX, SOCK_STREAM, 0, &far));
	expect(!near->ops->socketpair(near, far));
	p = memset(kmalloc(256, GFP_KERNEL), 'a', 256);
	bvec = (struct bio_vec){ virt_to_page(p), 256, offset_in_page(p) };
	iov_iter_bvec(&msg.msg_iter, ITER_SOURCE, &bvec, 1, 256);
	msg.msg_flags = sendpage_ok(bvec.bv_page) ? MSG_SPLICE_PAGES : 0;
	expect(sock_sendmsg(near, &msg) == 256);
	kfree_sensitive(p);

	p = kzalloc(256, GFP_KERNEL);
	expect(kernel_recvmsg(far, &(struct msghdr){}, &(struct kvec){ p, 256 }, 1, 256, 0) == 256);
	expect(!memchr_inv(p, 'a', 256));
	kfree(p);
	sock_release(near);
	sock_release(far);
}
#else
static void the_peer_reads_what_was_sent(void)
{
}
#endif

/* The iterator has room for just @room bytes. */
static void copy_both_ways(u8 *p, u8 *buffer, size_t room)
{
	struct kvec kvec = { buffer, room };
	struct iov_iter iter;
	size_t i;

	for (i = 0; i < SIZE; i++)
		p[i] = i % 251;
	iov_iter_kvec(&iter, ITER_DEST, &kvec, 1, room);
	expect(copy_page_to_iter(virt_to_page(p), offset_in_page(p), SIZE, &iter) == room);
	expect(!memcmp(p, buffer, room));
	memset(p, 0, SIZE);
	iov_iter_kvec(&iter, ITER_SOURCE, &kvec, 1, room);
	expect(copy_page_from_iter(virt_to_page(p), offset_in_page(p), SIZE, &iter) == room);
	expect(!memcmp(p, buffer, room) && !memchr_inv(p + room, 0, SIZE - room));
}

static void copies_cross_pages(void)
{
	u8 *buffer = kmalloc(SIZE, GFP_KERNEL), *p[64];
	int i, crossing = 0;

	for (i = 0; i < ARRAY_SIZE(p); i++) {
		p[i] = kmalloc(SIZE, GFP_KERNEL);
		crossing += offset_in_page(p[i]) + SIZE > PAGE_SIZE;
		copy_both_ways(p[i], buffer, SIZE);
		copy_both_ways(p[i], buffer, 19 * i + 1);
	}
	expect(crossing);
	while (i--)
		kfree(p[i]);
	kfree(buffer);
}

void objects_as_pages(void)
{
	frames_count_as_slab_memory();
	the_peer_reads_what_was_sent();
	copies_cross_pages();
}
