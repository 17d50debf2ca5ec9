# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
# Work for each real module. What a function prints must not depend on the allocator.

KEY=000102030405060708090a0b0c0d0e0ff0e1d2c3b4a5968778695a4b3c2d1e0f
IP=/usr/bin/ip
TC=/usr/bin/tc

digest() {
	(cd "$1" && find . -type f -print0 | sort -z | xargs -0 md5sum | md5sum)
}

# read_only TYPE IMAGE
read_only() {
	mount -t "$1" -o ro,loop "$2" /mnt
	digest /mnt
	umount -d /mnt
}

# read_write TYPE [OPTION]: on /tmp/disk
read_write() {
	mount -t "$1" -o "loop${2:+,$2}" /tmp/disk /mnt
	for i in 1 2 3; do
		cp -r /tmp/files "/mnt/A folder with a long name $i"
	done
	rm -r /mnt/*1
	mv /mnt/*2 /mnt/renamed
	umount -d /mnt
	mount -t "$1" -o "loop${2:+,$2}" /tmp/disk /mnt
	digest /mnt
	umount -d /mnt
	rm /tmp/disk
}

work_squashfs() { read_only squashfs /files.squashfs; }
work_isofs() { read_only iso9660 /isofs.img; }
work_erofs() { read_only erofs /erofs.img; }
work_minix() { cp /minix.img /tmp/disk && read_write minix; }
work_udf() { cp /udf.img /tmp/disk && read_write udf; }
work_exfat() { cp /exfat.img /tmp/disk && read_write exfat; }

work_vfat() {
	truncate -s 40M /tmp/disk
	mkdosfs /tmp/disk
	read_write vfat iocharset=ascii
}

work_overlay() {
	mkdir -p /tmp/top
	mount -t tmpfs top /tmp/top
	mkdir /tmp/top/upper /tmp/top/work
	mount -t overlay -o lowerdir=/tmp/files,upperdir=/tmp/top/upper,workdir=/tmp/top/work o /mnt
	rm /mnt/*1
	echo more | tee -a /mnt/*2
	ln -s somewhere /mnt/link
	digest /mnt
	umount /mnt /tmp/top
}

work_binfmt() {
	mount -t binfmt_misc none /mnt
	echo ':greet:M::hello::/bin/cat:' >/mnt/register
	cat /mnt/greet
	echo -1 >/mnt/greet
	umount /mnt
}

write_and_read() {
	dd if=/files.squashfs of="$1" bs=64k count=16 conv=fsync 2>/dev/null
	dd if="$1" bs=64k count=16 iflag=direct 2>/dev/null | md5sum
}

# on_disk COMMAND...: with 2 MiB on /dev/loop7
on_disk() {
	truncate -s 2M /tmp/disk
	losetup /dev/loop7 /tmp/disk
	"$@"
	losetup -d /dev/loop7
	md5sum </tmp/disk
	rm /tmp/disk
}

# mapped TARGET ARGUMENTS
mapped() {
	dmtable mapped 4096 "$@"
	write_and_read /dev/dm-0
	dmtable mapped
}

work_loop() { on_disk write_and_read /dev/loop7; }
work_brd() { write_and_read /dev/ram0; }
# The cipher is spelled out so that it goes through the xts module.
work_crypt() { on_disk mapped crypt "capi:xts(ecb(aes-generic))-plain64 $KEY 0 /dev/loop7 0"; }
work_delay() { on_disk mapped delay '/dev/loop7 0 2'; }

work_snapshot() {
	truncate -s 4M /tmp/changes
	losetup /dev/loop6 /tmp/changes
	on_disk mapped snapshot '/dev/loop7 /dev/loop6 P 8'
	losetup -d /dev/loop6
	rm /tmp/changes
}

work_null_blk() {
	mount -t configfs none /mnt
	mkdir /mnt/nullb/disk
	for setting in memory_backed power; do
		echo 1 >/mnt/nullb/disk/$setting
	done
	write_and_read /dev/disk
	rmdir /mnt/nullb/disk
	umount /mnt
}

work_zram() {
	echo 8M >/sys/block/zram0/disksize
	write_and_read /dev/zram0
	echo 1 >/sys/block/zram0/reset
}

# ping_through DEVICE PEER: within the guest, to a network namespace of its own
ping_through() {
	unshare -n sleep 20 &
	sleep 1
	$IP link set "$2" netns $!
	nsenter -t $! -n sh -c "$IP addr add 192.0.2.2/24 dev $2; $IP link set $2 up"
	$IP addr add 192.0.2.1/24 dev "$1"
	$IP link set "$1" up
	ping -c 20 -A -q 192.0.2.2 | grep -o '20 packets received'
	nsenter -t $! -n $IP link del "$2"
	kill $!
}

work_veth() {
	$IP link add near type veth peer name far
	ping_through near far
}

work_macvlan() {
	$IP link add d0 up type dummy
	$IP link add near link d0 type macvlan mode bridge
	$IP link add far link d0 type macvlan mode bridge
	ping_through near far
	$IP link del d0
}

work_vxlan() {
	$IP link add v0 type vxlan id 1 dstport 4789
	seq 10 99 | sed 's/.*/fdb add 02:00:00:00:00:& dev v0 dst 192.0.2.1/' | bridge -batch -
	bridge fdb show dev v0 | sort | md5sum
	$IP link del v0
}

work_flower() {
	$IP link add d0 type dummy
	$TC qdisc add dev d0 ingress
	seq 200 | sed 's/.*/filter add dev d0 ingress protocol ip pref 1 flower dst_ip 10.0.0.&/' |
		$TC -batch -
	$TC filter show dev d0 ingress | md5sum
	$IP link del d0
}

work_htb() {
	$IP link add d0 up type dummy
	$TC qdisc add dev d0 root handle 1: htb default 1
	seq 200 | sed 's/.*/class add dev d0 parent 1: classid 1:& htb rate 1mbit/' | $TC -batch -
	$TC class show dev d0 | sort | md5sum
	$IP link del d0
}

work_ipset() {
	for type in ip net; do
		ipset create set hash:$type
		seq 250 | sed 's/.*/add set 10.&.0.1\nadd set 10.&.1.1\ndel set 10.&.0.1/' | ipset restore
		ipset save set | grep ^add | sort | md5sum
		ipset destroy set
	done
}

work_cmac() { exercise hash 'cmac(aes)' 16; }
work_xcbc() { exercise hash 'xcbc(aes)' 16; }
work_cts() { exercise skcipher 'cts(cbc(aes))' 16; }
work_lrw() { exercise skcipher 'lrw(aes)' 32; }
work_vgem() { exercise vgem "$(find /dev/dri -name 'card*' | head -n 1)"; }

work_bochs() {
	dd if=/files.squashfs of=/dev/fb0 bs=64k count=8 2>/dev/null
	cat /sys/class/graphics/fb0/virtual_size
	basename /sys/bus/pci/drivers/bochs-drm/0* >/sys/bus/pci/drivers/bochs-drm/unbind
}
