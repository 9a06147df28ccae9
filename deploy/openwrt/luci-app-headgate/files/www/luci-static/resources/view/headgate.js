'use strict';
'require dom';
'require form';
'require poll';
'require rpc';
'require uci';
'require ui';
'require view';

// E() takes a bare string for HTML, so whatever comes from the daemon goes in an array.

const declare = (method, expect) => rpc.declare({ object: 'luci.headgate', method, expect });
const callStatus = declare('status');
const callInterfaces = declare('interfaces', { names: [] });
const callPause = declare('pause');
const callResume = declare('resume');
const callHostHints = rpc.declare({ object: 'luci-rpc', method: 'getHostHints', expect: { '': {} } });

const POLL_SECONDS = 3;
const MOST_DEVICES = 5;
const ALERTS = { good: 'success', warn: 'warning', bad: 'danger' };

function rate(bits) {
	if (bits == null)
		return _('not known yet');

	const digits = (value) => String(Number(value.toPrecision(3)));

	return bits >= 1e6 ? _('%s Mbit/s').format(digits(bits / 1e6)) : _('%s kbit/s').format(digits(bits / 1e3));
}

const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + '.';

function box(style, title, ...lines) {
	return E('div', { class: `alert-message ${style}` }, [
		E('h4', [ title ]),
		...lines.filter(Boolean).map((line) => E('p', { style: 'overflow-wrap:anywhere' }, [ line ]))
	]);
}

// On a phone, LuCI's themes show a cell's data-title in place of the heading.
function table(titles, rows) {
	return E('table', { class: 'table' }, [
		E('tr', { class: 'tr table-titles' }, titles.map((title) => E('th', { class: 'th' }, [ title ]))),
		...rows.map((row) => E('tr', { class: 'tr' }, row.map((cell, i) =>
			E('td', { class: 'td', style: 'overflow-wrap:anywhere', 'data-title': titles[i] || null }, [ cell ]))))
	]);
}

function renderLink(link, isOneOfSeveral) {
	const direction = (name, d) => [
		name,
		d.full ? _('%s, full').format(rate(d.throughput_bps)) : rate(d.throughput_bps),
		rate(d.capacity_bps),
		d.queue_delay_ms == null ? _('not measured') : _('%.0f ms').format(d.queue_delay_ms)
	];
	const { summary } = link;
	const devices = (link.devices ?? []).filter((d) => d.down_bps + d.up_bps > 0).slice(0, MOST_DEVICES);

	return E('div', { class: 'cbi-section', 'data-link': link.name }, [
		isOneOfSeveral ? E('h3', [ link.name ]) : '',
		box(ALERTS[summary.level] ?? 'notice', summary.headline, summary.detail),
		table([ _('Direction'), _('In use'), _('Rate of the link'), _('Added delay') ],
			[ direction(_('Download'), summary.down), direction(_('Upload'), summary.up) ]),
		devices.length ? table([ _('Busiest devices'), _('Addresses'), _('Download'), _('Upload') ],
			devices.map((d) => [ d.name || d.addresses[0], d.addresses.join(', '), rate(d.down_bps), rate(d.up_bps) ])) : ''
	]);
}

function renderStatus({ daemon, refusal }, order) {
	const refused = refusal ? box('danger', _('The settings were refused'), refusal, daemon && _('The earlier settings are in force.')) : '';

	if (!daemon) {
		const isOff = /^(0|off|false|no|disabled)$/i.test(uci.get_first('headgate', 'headgate', 'enabled'));

		return [ refused, box('notice', _('headgate is not running'), _('Traffic passes through.'),
			isOff ? _('Enable it below.') : _('The system log says why. It can be started under System, Startup.')) ];
	}

	const names = daemon.links.map((link) => link.name).join(', ');
	const state = {
		governing: _('Governing %s.').format(names),
		paused: _('Paused: all traffic on %s passes through.').format(names),
		observing: _('Only observing %s.').format(names),
		waiting: _('Waiting for the link.'),
		passing: _('New connections on %s pass through.').format(names),
	}[daemon.state] ?? sentence(daemon.state);

	return [
		refused,
		...daemon.links.map((link) => renderLink(link, daemon.links.length > 1)),
		...daemon.warnings.map((w) => box('warning', sentence(w.message), w.detail && sentence(w.detail), _('To fix it: %s.').format(w.fix))),
		E('p', { id: 'headgate-state' }, [ state, ' ', [ 'governing', 'paused' ].includes(daemon.state) ? E('button', {
			class: 'btn cbi-button cbi-button-action',
			id: 'headgate-pause',
			disabled: L.hasViewPermission() ? null : '',
			click: ui.createHandlerFn(null, order, daemon.paused ? callResume : callPause)
		}, [ daemon.paused ? _('Resume') : _('Pause') ]) : '' ])
	];
}

// hostsOf maps addresses to names: those that LuCI knows, and the daemon's for the busy ones.
function hostsOf(hints, daemon) {
	const hosts = new Map();

	for (const hint of Object.values(hints))
		for (const address of [ ...L.toArray(hint.ipaddrs), ...L.toArray(hint.ip6addrs) ])
			if (!address.startsWith('fe80:'))
				hosts.set(address, hint.name);

	for (const device of (daemon?.links ?? []).flatMap((link) => link.devices ?? []))
		for (const address of device.addresses)
			hosts.set(address, device.name == device.addresses[0] ? hosts.get(address) : device.name);

	return hosts;
}

function renderForm(interfaces, hosts) {
	const m = new form.Map('headgate');
	const offerHosts = (option) => {
		for (const [ address, name ] of hosts)
			option.value(address, name ? E('span', [ `${name} (${address})` ]) : address);

		for (const name of interfaces)
			option.value(name, _('All of %s').format(name));
	};
	const withUnit = (example) => (section, value) =>
		!value || /^[\d.]+\s*[a-zµ]/i.test(value) || _('Give a number and its unit, such as %s').format(example);
	let s, o;

	s = m.section(form.TypedSection, 'headgate', _('Settings'), _('None is needed. A change breaks no connection.'));
	s.anonymous = true;
	s.tab('general', _('General'));
	s.tab('advanced', _('Advanced'));

	o = s.taboption('general', form.Flag, 'enabled', _('Enable'));
	o.default = o.enabled;
	o.rmempty = false;
	o.cfgvalue = (section) => /^(0|off|false|no|disabled)$/i.test(uci.get('headgate', section, 'enabled')) ? '0' : '1';

	o = s.taboption('general', form.DynamicList, 'link', _('Interfaces'),
		_('Unless set, the one with the default route, and those that mwan3 uses.'));
	o.placeholder = _('automatic');
	for (const name of interfaces)
		o.value(name);

	o = s.taboption('general', form.DynamicList, 'exclude', _('Leave alone'), _('Addresses, prefixes, interfaces and ports.'));
	o.placeholder = _('nothing');
	offerHosts(o);

	for (const [ name, title, example ] of [
		[ 'down', _('Download ceiling'), '50Mbit' ], [ 'up', _('Upload ceiling'), '10Mbit' ], [ 'target', _('Delay to aim at'), '5ms' ]
	]) {
		o = s.taboption('advanced', form.Value, name, title, _('Such as %s.').format(example));
		o.placeholder = name == 'target' ? _('automatic') : _('none');
		o.validate = withUnit(example);
	}

	o = s.taboption('advanced', form.ListValue, 'quic', _('QUIC'));
	o.value('pass', _('Shape it'));
	o.value('tcp', _('Refuse it, so that browsers use TCP'));
	o.default = 'pass';

	s.taboption('advanced', form.Flag, 'observe', _('Only observe'), _('Measure the delay, and hold nothing back.'));

	o = s.taboption('advanced', form.Value, 'history', _('Folder for the history'), _('Unless set, it is kept in memory, and a reboot clears it.'));
	o.placeholder = _('in memory');

	s.taboption('advanced', form.Flag, 'verbose', _('Log each connection'));

	s = m.section(form.TableSection, 'host', _('Device weights'),
		_('On a full link, a device of weight 2 gets twice the share of others, which have weight 1.'));
	s.anonymous = true;
	s.addremove = true;

	o = s.option(form.DynamicList, 'address', _('Device'));
	o.rmempty = false;
	offerHosts(o);

	o = s.option(form.Value, 'weight', _('Weight'));
	o.datatype = 'range(0.1,10)';
	o.default = '2';
	o.rmempty = false;

	return m.render();
}

return view.extend({
	load() {
		return Promise.all([ callStatus(), callInterfaces(), L.resolveDefault(callHostHints(), {}), uci.load('headgate') ]);
	},

	async render([ status, interfaces, hints ]) {
		const panel = E('div', { id: 'headgate-status' });
		const show = (status) => {
			const hadFocus = document.activeElement?.id == 'headgate-pause';

			dom.content(panel, renderStatus(status, order));
			if (hadFocus)
				panel.querySelector('#headgate-pause')?.focus();
		};
		const refresh = () => callStatus().then(show);
		const order = async (call) => {
			const { error } = await call();

			if (error)
				ui.addNotification(null, E('p', [ sentence(error) ]), 'danger');

			return refresh();
		};

		show(status);
		poll.add(refresh, POLL_SECONDS);

		return E([], [ E('h2', [ 'headgate' ]), panel, await renderForm(interfaces, hostsOf(hints, status.daemon)) ]);
	}
});
