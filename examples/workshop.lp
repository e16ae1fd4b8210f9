\ A workshop makes tables and chairs, with hours to spare in three rooms.
Maximize
 profit: 3 tables + 5 chairs
Subject To
 sawing: tables <= 4
 sanding: 2 chairs <= 12
 assembly: 3 tables + 2 chairs <= 18
End
