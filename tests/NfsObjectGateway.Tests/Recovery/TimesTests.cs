using Microsoft.Extensions.Time.Testing;
using NfsObjectGateway.Configuration;

namespace NfsObjectGateway.Tests.Recovery;

public sealed class TimesTests
{
    [Theory]
    [InlineData("2030-01-31T14:00:05Z", "2030-01-31T14:00:05Z")]
    [InlineData("2030-01-31t14:00z", "2030-01-31T14:00:00Z")]
    [InlineData("2030-01-31 14:00:05 UTC", "2030-01-31T14:00:05Z")]
    [InlineData("2030-01-31T14:00:05.25-05:00", "2030-01-31T19:00:05.25Z")]
    [InlineData("2030-01-31T14:00:05,5+0530", "2030-01-31T08:30:05.5Z")]
    [InlineData("2030-01-31 14:00:05.123456789 +0100", "2030-01-31T13:00:05.123Z")]
    [InlineData("2030-01-31T14:00+03", "2030-01-31T11:00:00Z")]
    [InlineData("20300131T140005Z", "2030-01-31T14:00:05Z")]
    [InlineData("2030-01-31T14:00", "2030-01-31T13:00:00Z")]
    [InlineData("2029-07-01 14:00:05", "2029-07-01T12:00:05Z")]
    [InlineData("2030-01-31", "2030-01-30T23:00:00Z")]
    [InlineData("15m ago", "2030-02-01T11:45:00Z")]
    [InlineData("2 hours AGO", "2030-02-01T10:00:00Z")]
    [InlineData("1d12h ago", "2030-01-31T00:00:00Z")]
    [InlineData("before-upgrade.2", "snapshot before-upgrade.2")]
    public void A_point_is_read_as_people_type_it_and_shown_in_UTC(string typed, string shown) =>
        Assert.Equal(shown, Times.ParsePoint(typed, Clock()).ToString());

    [Theory]
    [InlineData("01/02/2030", "Write a snapshot's name")]
    [InlineData("15m", "Write a snapshot's name")]
    [InlineData("2030-02-30", "Write a snapshot's name")]
    [InlineData("15 ago", "with its unit")]
    [InlineData("99999d ago", "too long ago")]
    [InlineData("2029-10-28T02:30", "Add the zone")]
    [InlineData("2029-03-25T02:30", "Add the zone")]
    public void A_point_that_is_unclear_is_refused_with_the_fix(string typed, string fix) =>
        Assert.Contains(fix, Assert.Throws<FormatException>(() => Times.ParsePoint(typed, Clock())).Message);

    // Central European time, built here because a machine need not have the time zone database.
    private static FakeTimeProvider Clock()
    {
        static TimeZoneInfo.TransitionTime LastSunday(int month, int hour) =>
            TimeZoneInfo.TransitionTime.CreateFloatingDateRule(new(1, 1, 1, hour, 0, 0), month, 5, DayOfWeek.Sunday);
        var hour = TimeSpan.FromHours(1);
        var summer = TimeZoneInfo.AdjustmentRule.CreateAdjustmentRule(
            DateTime.MinValue.Date, DateTime.MaxValue.Date, hour, LastSunday(3, 2), LastSunday(10, 3));
        var clock = new FakeTimeProvider(new(2030, 2, 1, 12, 0, 0, TimeSpan.Zero));
        clock.SetLocalTimeZone(TimeZoneInfo.CreateCustomTimeZone("CET", hour, "CET", "CET", "CEST", [summer]));
        return clock;
    }
}
