#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# check-imports.sh OBJECT...: warn of each imported function that is known to
# pass memory of its caller's to the kernel's own kfree().

owners='
__build_skb
ahash_request_free
bitmap_free
build_skb
dma_fence_free
dma_fence_init
drm_atomic_helper_connector_destroy_state
drm_atomic_helper_crtc_destroy_state
drm_atomic_helper_plane_destroy_state
drm_gem_fb_destroy
kfree_call_rcu_nolock
kfree_nolock
kfree_strarray
kmem_cache_free_bulk
mempool_kfree
mempool_kvfree
napi_build_skb
pinconf_generic_dt_free_map
pinctrl_utils_free_map
seq_release_private
slab_build_skb
sock_kfree_s
sock_kzfree_s
tty_port_put
user_destroy
video_device_release
'

for object; do
	${NM:-nm} -u "$object" | awk '{ print $NF }' | grep -Fx "$owners" | while read -r name; do
		echo "warning: ${object##*/} imports $name(), which can kfree() its caller's memory:" \
			"allocate that memory inside GOK_KMALLOC()" >&2
	done
done
