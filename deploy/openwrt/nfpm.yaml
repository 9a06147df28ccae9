# deploy/package fills in the variables, and runs nFPM in the repository's root.
# headgate/Makefile makes the same package in OpenWrt's SDK.
name: headgate
version: ${VERSION}
version_schema: none
release: r1
arch: ${PACKAGE_ARCH}
section: net
maintainer: ${MAINTAINER}
description: Removes bufferbloat, with nothing to configure
depends: [kmod-nf-conntrack-netlink, kmod-nft-core, kmod-nft-queue, kmod-nft-tproxy, kmod-sched-core, kmod-veth]
contents:
  - {src: "${STAGE}/headgate", dst: /usr/bin/headgate, expand: true, file_info: {mode: 0755}}
  - {src: "${STAGE}/third-party-notices.gz", dst: /usr/share/headgate/third-party-notices.gz, expand: true, file_info: {mode: 0644}}
  - {src: deploy/openwrt/headgate/files/headgate.init, dst: /etc/init.d/headgate, file_info: {mode: 0755}}
  - {src: deploy/openwrt/headgate/files/headgate.config, dst: /etc/config/headgate, type: config, file_info: {mode: 0600}}
scripts:
  postinstall: deploy/openwrt/postinst
  preremove: deploy/openwrt/prerm
