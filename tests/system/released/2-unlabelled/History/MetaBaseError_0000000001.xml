<?xml version ="1.0"?>
<configuration xmlns="urn:microsoft-catalog:XML_Metabase_V64_0">
<MBProperty>
<IIS_Global Location ="." ChangeNumber="3" HistoryMajorVersionNumber="77" SessionKey="00ff"/>
<IIsConfigObject Location ="/LM" EnableEditWhileRunning="1" Title="Crème">
	<Custom
		Name="Motto"
		ID="1000000"
		Value="süß"
		Type="STRING"
		UserType="IIS_MD_UT_SERVER"
		Attributes="NO_ATTRIBUTES"
	/>
</IIsConfigObject>
</MBProperty>
</configuration>
