"""What the service does when a converter cannot be reached, on the simulated site."""

from ffc_edge.service import sunspec
from support.sites import EVENT_S, logged, site_at_full_power, site_before_an_event, told


def test_setpoints_with_no_way_out_are_ramped_out_so_that_the_line_comes_back_from_zero(stack):
    site = site_at_full_power(stack, modbus=False)
    site.setpoint_line.is_blocked = True
    site.trouble(7, ("converter", 1), ("converter", 2))
    site.scheduler.run(7)
    site.setpoint_line.is_blocked, since_s = False, site.scheduler.now_s
    site.scheduler.run(2)
    sizes = [mw for _, mw in told(site, 1, since_s)]
    assert 0 < sizes[0] <= 90 and sizes[-1] == 600


def test_a_converter_whose_setpoint_has_lapsed_rejoins_from_zero(stack):
    site = site_at_full_power(stack)
    converter = site.converters["modbus1"]
    converter.is_reachable = False
    site.trouble(12, ("converter", 1))
    site.scheduler.run(3.6)
    assert converter.meter.change_mw == 0
    converter.is_reachable, since_s = True, site.scheduler.now_s
    site.scheduler.run(8)
    sizes = [mw for _, mw in told(site, 1, since_s)]
    assert 0 < sizes[0] <= 90 and sizes[-1] == 600


def forget_the_timer(device):
    device.write(device.address + 70 + sunspec.WSET_RVRT_TMS, [0, 0], 0)


def test_a_converter_that_does_not_keep_its_revert_timer_is_never_commanded(stack):
    site = site_before_an_event(stack)
    converter = site.converters["modbus1"]
    write = converter.write
    converter.write = lambda *request: (write(*request), forget_the_timer(converter.device))
    site.trouble(99, ("converter", 1))
    site.scheduler.run(EVENT_S + 3)
    assert not converter.device.is_controlled and told(site, 2) and logged(site, "no dead-man switch")


def test_a_revert_timer_that_was_forgotten_is_set_again(stack):
    site = site_before_an_event(stack)
    site.scheduler.run(3)
    forget_the_timer(site.converters["modbus1"].device)
    site.scheduler.run(EVENT_S)
    assert site.meters[0].change_mw > 500
    site.computer.kill_service(restart_s=99)
    site.scheduler.run(3.5)
    assert site.meters[0].change_mw == 0
